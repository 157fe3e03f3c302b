# What the rules share.
#
# A job writes a `record` of its settings and of the hashes of its files. A stage of the
# assessment also leaves its `value`, a pickle, for the stages after it. Tables that can be empty
# are listed under `params`, not `output`, because a table is written only when it has rows.
# The order of a rule's inputs matters: where two values have a field of one name, as all have
# `notes`, the stage takes that of the later one.
#
# lbar/results/graph.py reads the graph from these files for `lbar.assess` and `lbar verify`, which
# run without Snakemake. So name an earlier rule's file in one of these two forms:
#
#     rules.select_lc.output.value
#     expand(rules.select_lc.output.value, stock=keys(graph.its_members))
from lbar.results import graph

# All jobs run in the Python that runs Snakemake, so activate this environment first.
ENVIRONMENT = "../../environment.yml"
RESULTS = project.layout.root
STOCK = project.layout.stock("{stock}")
COMPLEX = project.layout.complex("{complex}")
RECORDS = project.layout.records
VALUES = project.layout.values
LOGS = project.layout.logs

keys = project.keys
project.refuse_conda(workflow.deployment_settings.deployment_method)
project.force = lambda output: workflow.dag.forcefiles.add(output)


def any_of(names):
    """Return a pattern for exactly these names, since all reports share one folder."""
    return "|".join(names) or "(?!)"


def figures(folder, category):
    """Mark a report's folder of figures, so that `snakemake --report` shows them too."""
    return report(
        directory(folder / "figures"), patterns=["{figure}.png"], category=category
    )


wildcard_constraints:
    source=any_of(project.config.sources),
    stock=any_of(project.config.stocks),
    complex=any_of(project.config.complexes),


envvars:
    *project.variables,


localrules:
    compile_kernel,
    write_manifest,


onstart:
    if workflow.local_exec:
        # The limit is for clusters. Its timers pile up with each job, and keep a core busy.
        workflow.scheduler.job_rate_limiter = None
    project.start(workflow.dag.needrun_jobs())


onsuccess:
    project.finish()


onerror:
    project.fail()
