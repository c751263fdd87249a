# Prints how aMC@NLO itself would compile and link. Run in a subprocess directory.
include makefile

madnis_settings:
	$(info compiler=$(FC))
	$(info flags=$(FFLAGS))
	$(info cxx=$(CXX))
	$(info cxx_flags=$(CXXFLAGS))
	$(info libraries=$(NLOLIBS) $(LINKLIBS) $(FJLIBS) $(LDFLAGS))
	$(info integrand=$(MINTMC) $(PYTHIA8TARGETS))
	$(info limits=$(TEST))
	$(info poles=$(POLES))
	$(info symmetry=$(SYM))
	@:
