# Prints the objects of the archives that this folder's makefile would build.
include makefile
madnis_settings:
	$(info objects=$(GENERIC) $(MODEL) $(PDF) $(SOURCES))
	@:
