! All of ours that stands between interface.c and aMC@NLO, but for `layer.f` and `channels.f90`.
! It is compiled in one go, with each file after those whose modules it uses.
include 'streams.f90'
include 'emissions.f90'
include 'points.f90'
include 'poles.f90'
include 'facts.f90'
include 'columns.f90'
include 'contributions.f90'
include 'variations.f90'
include 'events.f90'
include 'process.f90'
include 'replacements.f90'
