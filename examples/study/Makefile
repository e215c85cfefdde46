# The tripolar study: ring electrodes against the virtual disc, and searched AR parameters against fixed ones.
#
#   make -j 2                                  12 simulated subjects; the result is out/study.html
#   make -j 2 RECORDINGS='/data/*.edf'         your own: one file a subject, with ring channels and left/right cues
#
# As always with make, file names must hold no spaces.

SUBJECTS ?= 01 02 03 04 05 06 07 08 09 10 11 12
TRIALS ?= 480
RECORDINGS ?=
OUT ?= out

FILTER ?= --band 0.5 30 --notch 60
EPOCH ?= --window 0 4.5 --reject-factor 10
SEARCH ?=
FIXED ?= --window 1 2.2 --order 11

SHELL := bash
.SHELLFLAGS := -o pipefail -ec
.DELETE_ON_ERROR:
.SECONDARY:
.SECONDEXPANSION:
.PHONY: all always
quoted = '$(subst ','\'',$1)'

FILES := $(if $(RECORDINGS),$(wildcard $(RECORDINGS)),$(SUBJECTS:%=$(OUT)/simulated/S%.npz))
NAMES := $(basename $(notdir $(FILES)))
WORK := $(OUT)/$(if $(RECORDINGS),recorded,simulated)-results
CONDITIONS := tripolar.searched disc.searched tripolar.fixed disc.fixed
$(if $(FILES),,$(error RECORDINGS matches no file))
$(if $(filter $(words $(NAMES)),$(words $(sort $(NAMES)))),,$(error two recordings have one name))
recording = $(firstword $(foreach file,$(FILES),$(if $(filter $1,$(basename $(notdir $(file)))),$(file))))

all: $(OUT)/study.html

# compare pairs whatever its patterns match, so the results of subjects no longer listed are removed first.
RESULTS := $(foreach name,$(NAMES),$(CONDITIONS:%=$(WORK)/$(name).%.npz))
$(OUT)/study.html: $(RESULTS) $(OUT)/settings/FILES
	@rm -f $(foreach old,$(filter-out $(RESULTS),$(wildcard $(CONDITIONS:%=$(WORK)/*.%.npz))),$(call quoted,$(old)))
	bci compare $(foreach each,$(CONDITIONS),$(each)=$(call quoted,$(WORK)/*.$(each).npz)) -o $(call quoted,$@)

%.searched.npz: %.epochs.npz $(OUT)/settings/SEARCH
	bci features ar $(call quoted,$<) | bci search $(SEARCH) | bci classify -o $(call quoted,$@)

%.fixed.npz: %.epochs.npz $(OUT)/settings/FIXED
	bci features ar $(call quoted,$<) $(FIXED) | bci classify --method mahalanobis -o $(call quoted,$@)

# The stem is SUBJECT.METHOD.
$(WORK)/%.epochs.npz: $$(call recording,$$(basename $$*)) $(OUT)/settings/FILTER $(OUT)/settings/EPOCH
	@mkdir -p $(call quoted,$(@D))
	bci filter $(call quoted,$<) $(FILTER) | bci laplacian --method $(subst .,,$(suffix $*)) \
	  | bci epoch $(EPOCH) -o $(call quoted,$@)

$(OUT)/simulated/S%.npz: $(OUT)/settings/TRIALS
	@mkdir -p $(call quoted,$(@D))
	bci simulate --realistic --trials $(TRIALS) --seed $* -o $(call quoted,$@)

# Each variable has a file that is rewritten only when its value changes, so only what it affects is redone.
define setting
$(OUT)/settings/$1: $(if $(shell [ "$$(cat $(OUT)/settings/$1 2>/dev/null)" = $(call quoted,=$($1)) ] || echo no),always)
	@mkdir -p $$(@D) && echo $$(call quoted,=$$($1)) > $$@
endef
$(foreach name,TRIALS FILTER EPOCH SEARCH FIXED FILES,$(eval $(call setting,$(name))))
