# Prints the objects of the archives that the makefile read before this one would build.
madnis_objects:
	$(info $(GENERIC) $(MODEL) $(PDF) $(SOURCES))
	@:
