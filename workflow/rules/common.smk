# What every job needs. They all run in the Python that runs Snakemake, so activate it first.
ENVIRONMENT = "../../environment.yml"
layout = project.layout
project.refuse_conda(workflow.deployment_settings.deployment_method)
project.force = lambda output: workflow.dag.forcefiles.add(output)


envvars:
    *project.variables,


localrules:
    compile_kernel,
    write_manifest,


def one_of(keys):
    """A pattern for exactly these keys, since all reports share one folder."""
    return "|".join(keys) or "(?!)"


def figures(folder, category):
    """A report's folder of figures, which `snakemake --report` shows too."""
    return report(
        directory(folder / "figures"), patterns=["{figure}.png"], category=category
    )


onstart:
    if workflow.local_exec:
        # The limit is for clusters. Its timers pile up with each job, and keep a core busy.
        workflow.scheduler.job_rate_limiter = None
    project.start(workflow.dag.needrun_jobs())


onsuccess:
    project.finish()


onerror:
    project.fail()
