rule simulate_batch:
    """Simulate and fit some replicates of one combination of the study."""
    input:
        project.inputs("simulate_batch"),
        ancient(project.compiled),
    output:
        layout.batch("{key}"),
        project.record("simulate_batch", "{key}"),
    log:
        project.log("simulate_batch", "{key}"),
    group:
        "batch"
    conda:
        ENVIRONMENT
    resources:
        **project.resources("simulate_batch"),
    params:
        **project.params("simulate_batch"),
    shell:
        project.command


rule report_study:
    """Summarise the study and render its report."""
    input:
        project.inputs("report_study"),
    output:
        project.study_outputs(),
        figures(layout.page("simulation"), "Simulation study"),
        project.record("report_study"),
    log:
        project.log("report_study"),
    conda:
        ENVIRONMENT
    resources:
        **project.resources("report_study"),
    params:
        **project.params("report_study"),
    shell:
        project.command


rule simulate:
    """The simulation study of the catch-rate paper."""
    input:
        project.study_outputs(),
