"""`madnis_plugin.jobs.survey` of earlier releases."""

from madnis_core.storage import Saved
from madnis_plugin.jobs.plan.reuse import find_start
from madnis_plugin.jobs.work import survey
from madnis_plugin.jobs.work.survey import *


class Survey(survey.Survey):  # type: ignore[no-redef]
    def run(self) -> Saved:
        """From the saved generator that a launch would start from, if there is one."""
        return self.starting_from(find_start(self.request, self.folder, lambda _: None))
