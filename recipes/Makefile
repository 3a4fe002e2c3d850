# Features, training in shards, decoding and scoring, as rules. It is right under -j, and rebuilds only what
# depends on a table, lexicon, language model or setting that changed. Changed audio needs a touch of its table.
#
#   make -f recipes/Makefile -j 4 [CORPUS=folder/of/an4]       # without CORPUS, AN4 is downloaded
#   make -f recipes/Makefile -j 4 TRAIN=train.tsv TEST=test.tsv [LEXICON=words.dic] [LM=bigram.arpa]
#
# As always with make, paths may not hold spaces.

WORK = work/make
CONFIG = mfcc
SHARDS = 4
# A pass for each number, which is the size of the mixtures after it.
MIXTURES = 1 1 1 1 2 2 2 4 4 4 8 8 8 8
# More options for init-linear and for decode.
INIT =
DECODE =

SHELL := bash
stages := $(dir $(lastword $(MAKEFILE_LIST)))stages.sh
.DELETE_ON_ERROR:
.PHONY: all always
all: $(WORK)/score.txt
	@cat $<

ifndef TRAIN
CORPUS = $(WORK)/an4
TRAIN = $(WORK)/train.tsv
TEST = $(WORK)/test.tsv
LEXICON = $(CORPUS)/etc/an4.dic
LM = $(CORPUS)/etc/an4.lm

$(WORK)/an4: | $(WORK)
	source $(stages) && download_an4 $@
$(CORPUS)/etc/an4.dic $(CORPUS)/etc/an4.lm: | $(CORPUS) ;
$(WORK)/an4.tsv: $(WORK)/corpus.settings | $(CORPUS)
	source $(stages) && an4_table $(abspath $(CORPUS)) >$@
$(WORK)/train.tsv: $(WORK)/an4.tsv
	awk 'NR == 1 || $$NF != "test"' $< >$@
$(WORK)/test.tsv: $(WORK)/an4.tsv
	awk 'NR == 1 || $$NF == "test"' $< >$@
else ifndef TEST
$(error give TEST as well as TRAIN)
endif

# Settings are kept in files that change only when they do, so that rules can depend on them.
corpus_settings = $(CORPUS)
train_settings = $(TRAIN) $(CONFIG) $(SHARDS)
test_settings = $(TEST)
init_settings = $(if $(LEXICON),--lexicon $(LEXICON)) $(INIT)
decode_settings = $(if $(LM),--lm $(LM)) $(DECODE)
model_settings = $(model)
.PRECIOUS: $(WORK)/%.settings
$(WORK)/%.settings: always | $(WORK)
	@echo '$($*_settings)' | cmp -s - $@ || echo '$($*_settings)' >$@
$(WORK):
	mkdir -p $@

shards := $(shell seq $(SHARDS))
features := $(shards:%=$(WORK)/train.%.feats)

$(features): $(WORK)/train.%.feats: $(TRAIN) $(wildcard $(CONFIG)) $(WORK)/train.settings
	hmmkit featurize $(TRAIN) -c $(CONFIG) --shard $*/$(SHARDS) -j 1 -o $@

$(WORK)/test.feats: $(TEST) $(WORK)/train.1.feats $(WORK)/test.settings
	hmmkit featurize $(TEST) -c $(WORK)/train.1.feats -j 1 -o $@

$(WORK)/0.hmm: $(features) $(filter-out letters,$(LEXICON)) $(WORK)/init.settings
	hmmkit init-linear $(features) $(init_settings) -j 1 -o $@

# $(call pass,FROM,TO,MIXTURES): the rules that take model FROM to model TO.
define pass
$(2)_settings = $(3)
$(shards:%=$(WORK)/$(2).%.stats): $(WORK)/$(2).%.stats: $(WORK)/$(1).hmm $(WORK)/train.%.feats
	hmmkit accumulate $$^ -j 1 -o $$@
$(WORK)/$(2).hmm: $(WORK)/$(1).hmm $(shards:%=$(WORK)/$(2).%.stats) $(WORK)/$(2).settings
	hmmkit update $$(filter-out %.settings,$$^) --mixtures $(3) -o $$@
endef
passes := $(shell seq $(words $(MIXTURES)))
$(foreach n,$(passes),$(eval $(call pass,$(word $(n),0 $(passes)),$(n),$(word $(n),$(MIXTURES)))))
model := $(WORK)/$(words $(MIXTURES)).hmm

$(WORK)/test.labels: $(model) $(WORK)/test.feats $(LM) $(WORK)/decode.settings $(WORK)/model.settings
	hmmkit decode $(model) $(WORK)/test.feats $(decode_settings) -o $@

$(WORK)/score.txt: $(TEST) $(WORK)/test.labels
	hmmkit score $^ >$@
