rule simulate_batch:
    """Simulate and fit some replicates of one combination of the study."""
    input:
        ancient(project.compiled),
    output:
        layout.batch("{key}"),
    log:
        project.log("simulate_batch", "{key}"),
    group:
        "batch"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=15,
    params:
        job=project.job("simulate_batch"),
    script:
        SCRIPT


rule report_study:
    """Summarise the study and render its report."""
    input:
        project.batches(),
    output:
        project.study_outputs(),
        figures(layout.page("simulation"), "Simulation study"),
    log:
        project.log("report_study"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        job=project.job("report_study"),
    script:
        SCRIPT


rule simulate:
    """The simulation study of the catch-rate paper."""
    input:
        project.study_outputs(),
