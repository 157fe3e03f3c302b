# The rules in workflow/rules state the graph of jobs, by the files that each reads and writes.
from lbar.workflow.project import Project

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
        rules.write_manifest.output,
