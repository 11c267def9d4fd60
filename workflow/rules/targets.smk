# A Snakefile that includes these rules is likely to have an `all` of its own.
if sdtr_rules.is_module:

    rule all:
        input:
            sdtr_rules.files("all"),


rule paper:
    input:
        sdtr_rules.files("paper"),


rule extensions:
    input:
        sdtr_rules.files("extensions"),


rule sweeps:
    input:
        sdtr_rules.files("sweeps"),


rule fits:
    input:
        sdtr_rules.files("fits"),
