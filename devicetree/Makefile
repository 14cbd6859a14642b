# Builds every overlay with dtc alone. `./generate` writes the sources.
DTC ?= dtc
OVERLAYS := $(patsubst %.dtso,%.dtbo,$(wildcard *.dtso))

.PHONY: all clean

all: $(OVERLAYS)

%.dtbo: %.dtso
	$(DTC) -@ -I dts -O dtb -o $@ $<

clean:
	rm -f $(OVERLAYS)
