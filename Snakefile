# ingest_source -> select_lc -> compute_mean_lengths -> fit_models  -> assess_status
#                                                    -> fit_complex -> assess_complex ->
#
# assess_status -> diagnose, advise_catch -> summarise_stock -> report_stock, compare_stocks
#               -> vary_choices ---------------------------->                -> write_manifest
#
# lbar/stages.py lists what each of these reads, writes and needs.
from lbar.workflow import Project

# A config given with --configfile replaces the example's; it is not merged into it.
project = Project(
    workflow.overwrite_configfiles,
    workflow.config_settings.config,
    workflow.resource_settings.cores,
)


include: "workflow/rules/common.smk"
include: "workflow/rules/assess.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/study.smk"
include: "workflow/rules/evaluate.smk"


rule all:
    default_target: True
    input:
        project.outputs(),
