"""`madnis_plugin.jobs.splitting` of earlier releases."""

from madnis_plugin.jobs.plan.splitting import *
