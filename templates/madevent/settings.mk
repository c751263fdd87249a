# Prints how MadEvent itself would compile and link. Run in a subprocess directory.
include ../../Source/make_opts
-include ../bias_dependencies
# As seen from the folder in which we link.
LIBDIR = ../../../lib/
-include ../MadLoop_makefile_definitions

madnis_settings:
	$(info compiler=$(FC))
	$(info cxx=$(CXX))
	$(info flags=$(FFLAGS))
	$(info matrix_flags=$(MATRIX_FLAG))
	$(info vertex_flags=$(ALOHA_FLAG))
	$(info lhapdf=$(if $(lhapdf),pdf_lhapdf6$(if $(filter 1,$(lhapdfsubversion)),,2).cc $(CXXFLAGS)))
	$(info libraries=$(LINK_LOOP_LIBS) $(llhapdf) $(BIASDEPENDENCIES) $(if $(LINK_LOOP_LIBS)$(llhapdf)$(BIASDEPENDENCIES),$(STDLIB)))
	@:
