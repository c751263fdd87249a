"""`madnis_plugin.host.process_dir` of earlier releases."""

from madnis_plugin.host.blocks import without_our_block as without_our_block
from madnis_plugin.host.madevent.process_dir import *
