# The published tables and figures. `make tables` regenerates them all, `make lange` one paper's,
# and `make lange/table1` one. Each is rebuilt only when its config, its data, the source or
# MCED_REFERENCE changes. The Makefile that includes this defines BIN and VENV.

RESULTS ?= results

# The list of exhibits gives the word NAME for each, NAME:FILE for each table that it is compared
# with, and NAME:registry if it reads registry counts.
LIST := mced_cli/reproduce/exhibits.yaml
FACTS := $(shell awk -F: '/^ *\043/ {next} /^[a-z]/ {name = $$1; print name} \
	/registry_key/ {print name ":registry"} \
	match($$0, "data/.*[.]csv") {print name ":" substr($$0, RSTART, RLENGTH)}' $(LIST))
EXHIBITS := $(foreach fact,$(FACTS),$(if $(findstring :,$(fact)),,$(fact)))
PAPERS := $(sort $(patsubst %/,%,$(dir $(EXHIBITS))))
printed_of = $(patsubst $1:%,%,$(filter $1:data/%,$(FACTS)))

SOURCE := $(LIST) $(shell find mced_cli -name '*.py' -o -name '*.html')

# An exhibit's config, and those that it extends, each of which is named by a path in its folder.
config_of = $(call with_bases,$(wildcard configs/$(1:lange/table_s%=sojourn/lange_table_s%).yaml))
base_of = $(addprefix $(dir $1),$(shell sed -n 's/^extends: *\([^ ]*\).*/\1/p' $1))
with_bases = $(if $1,$1 $(call with_bases,$(call base_of,$1)))
data_of = $(if $1,$(shell grep -oh 'data/[A-Za-z0-9_/]*\.csv' $1))

# The registry counts that an exhibit reads, if any. Spaces are escaped for a prerequisite.
nothing :=
space := $(nothing) $(nothing)
reference_of = $(if $(filter $1:registry,$(FACTS)),$(MCED_REFERENCE))
registry_in = $(if $1,$(subst $(space),\$(space),$1)/data/seer_incidence_2006_2015.csv)

.PHONY: tables $(PAPERS) $(EXHIBITS) changed-reference
tables: $(PAPERS)

# The stamp .made holds the reference setting of the last run that had no unexplained difference.
# Its results are prerequisites too, so it is stale once they are removed or written by hand.
define exhibit_rules
$(firstword $(subst /, ,$1)): $1
$1: $(RESULTS)/$1/.made
$(RESULTS)/$1/cells.csv $(call registry_in,$(call reference_of,$1)):
$(RESULTS)/$1/.made: $(call config_of,$1) $(call data_of,$(call config_of,$1)) $(call printed_of,$1) \
		$(call registry_in,$(call reference_of,$1)) $(SOURCE) $(RESULTS)/$1/cells.csv $(VENV)/.runtime
	@rm -f $$@
	$(BIN)/mced reproduce $1 --out $(RESULTS)
	@printf '%s\n' "$(if $(call reference_of,$1),$$$$MCED_REFERENCE)" > $$@
ifneq ($$(shell cat $(RESULTS)/$1/.made 2>/dev/null),$$(call reference_of,$1))
$(RESULTS)/$1/.made: changed-reference
endif
endef
$(foreach exhibit,$(EXHIBITS),$(eval $(call exhibit_rules,$(exhibit))))
