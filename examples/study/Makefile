# The tripolar study: two kinds of electrode, each with searched AR parameters and with fixed ones.
#
#   make -j 2                                  12 simulated subjects; the result is out/study.html
#   make -j 2 RECORDINGS=/data/rings           your own, with ring channels and left/right cues
#   make -j 2 RECORDINGS=/data/eegmmidb SUBJECT='S[0-9]+' EVENTS=T1=left,T2=right METHODS='hjorth none'
#
# As always with make, file names must hold no spaces.

# A folder of EDF, BDF or BrainVision files, or a pattern of any files.
RECORDINGS ?=
# A regular expression. Files in whose names it finds the same text are one subject's runs. Default: a file a subject.
SUBJECT ?=
# The cues, if they are not plainly named.
EVENTS ?=
# Methods of bci laplacian; none leaves the channels as they are.
METHODS ?= tripolar disc
# The electrodes that are decoded. Empty for all.
CHANNELS ?= C3,C4
FILTER ?= --band 0.5 30 --notch 60
EPOCH ?= --window 0 $(if $(EVENTS),4,4.5) --reject-factor 10
SEARCH ?=
FIXED ?= --window 1 2.2 --order 11
OUT ?= out
# For simulated subjects.
SUBJECTS ?= 01 02 03 04 05 06 07 08 09 10 11 12
TRIALS ?= 480

SHELL := bash
.SHELLFLAGS := -o pipefail -ec
.DELETE_ON_ERROR:
.SECONDARY:
.SECONDEXPANSION:
.PHONY: all always
quoted = '$(subst ','\'',$1)'

found = $(or $(wildcard $(addprefix $1/*.,edf bdf vhdr)),$(wildcard $1))
FILES := $(if $(RECORDINGS),$(sort $(foreach each,$(RECORDINGS),$(call found,$(each)))),$(SUBJECTS:%=$(OUT)/simulated/S%.npz))
$(if $(FILES),,$(error RECORDINGS matches no file))
matched = $(or $(firstword $(shell grep -oE $(call quoted,$(SUBJECT)) <<< $(call quoted,$(notdir $1)))),$(error SUBJECT finds nothing in $1))
OWNED := $(foreach file,$(FILES),$(if $(SUBJECT),$(call matched,$(file)),$(basename $(notdir $(file))))@$(file))
NAMES := $(sort $(foreach each,$(OWNED),$(firstword $(subst @, ,$(each)))))
$(if $(SUBJECT)$(filter $(words $(NAMES)),$(words $(FILES))),,$(error two recordings have one name))
runs = $(patsubst $1@%,%,$(filter $1@%,$(OWNED)))
WORK := $(OUT)/$(if $(RECORDINGS),recorded,simulated)-results
CONDITIONS := $(METHODS:%=%.searched) $(METHODS:%=%.fixed)

all: $(OUT)/study.html

# compare pairs whatever its patterns match, so the results of subjects no longer listed are removed first.
RESULTS := $(foreach name,$(NAMES),$(CONDITIONS:%=$(WORK)/$(name).%.npz))
$(OUT)/study.html: $(RESULTS) $(OUT)/settings/OWNED $(OUT)/settings/METHODS
	@rm -f $(foreach old,$(filter-out $(RESULTS),$(wildcard $(CONDITIONS:%=$(WORK)/*.%.npz))),$(call quoted,$(old)))
	bci compare $(foreach each,$(CONDITIONS),$(each)=$(call quoted,$(WORK)/*.$(each).npz)) -o $(call quoted,$@)

%.searched.npz: %.epochs.npz $(OUT)/settings/SEARCH
	bci features ar $(call quoted,$<) | bci search $(SEARCH) | bci classify -o $(call quoted,$@)

%.fixed.npz: %.epochs.npz $(OUT)/settings/FIXED
	bci features ar $(call quoted,$<) $(FIXED) | bci classify --method mahalanobis -o $(call quoted,$@)

# The stem is SUBJECT.METHOD. The learned weights need the trials cut first.
method = $(subst .,,$(suffix $*))
laplacian = $(if $(filter none,$(method)),,| bci laplacian --method $(method))
select = $(if $(CHANNELS),| bci select --channels $(call quoted,$(CHANNELS)))
epoch = | bci epoch $(if $(EVENTS),--events $(call quoted,$(EVENTS))) $(EPOCH)
$(WORK)/%.epochs.npz: $$(call runs,$$(basename $$*)) $(addprefix $(OUT)/settings/,FILTER EPOCH EVENTS CHANNELS SUBJECT)
	@mkdir -p $(call quoted,$(@D))
	bci filter $(foreach file,$(call runs,$(basename $*)),$(call quoted,$(file))) $(FILTER) \
	  $(if $(filter learned,$(method)),$(select) $(epoch) $(laplacian),$(laplacian) $(select) $(epoch)) -o $(call quoted,$@)

$(OUT)/simulated/S%.npz: $(OUT)/settings/TRIALS
	@mkdir -p $(call quoted,$(@D))
	bci simulate --realistic --trials $(TRIALS) --seed $* -o $(call quoted,$@)

# Each variable has a file that is rewritten only when its value changes, so only what it affects is redone.
define setting
$(OUT)/settings/$1: $(if $(shell [ "$$(cat $(OUT)/settings/$1 2>/dev/null)" = $(call quoted,=$($1)) ] || echo no),always)
	@mkdir -p $$(@D) && echo $$(call quoted,=$$($1)) > $$@
endef
$(foreach name,TRIALS FILTER EPOCH EVENTS CHANNELS SUBJECT METHODS SEARCH FIXED OWNED,$(eval $(call setting,$(name))))
