# The simulation study of the catch-rate paper, which `lbar simulate` runs.
STUDY = RESULTS / "simulation"


rule simulate_batch:
    """Simulate and fit some replicates of one combination of the study."""
    input:
        project.config_and_files("simulate_batch"),
        ancient(rules.compile_kernel.output),
    output:
        STUDY / "replicates/{batch}.csv",
        record=RECORDS / "simulate_batch-{batch}.json",
    log:
        LOGS / "simulate_batch-{batch}.log",
    group:
        "batch"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=15,
    params:
        **project.job("simulate_batch"),
    shell:
        project.command


rule report_study:
    """Summarise the study and render its report."""
    input:
        project.config_and_files("report_study"),
        expand(rules.simulate_batch.output.record, batch=keys(graph.all_study_batches)),
    output:
        STUDY / "performance.csv",
        STUDY / "residual_patterns.csv",
        STUDY / "against_the_paper.csv",
        STUDY / "exceptions.csv",
        project.page(STUDY, STUDY / "report.html"),
        figures(STUDY, "Simulation study"),
        record=RECORDS / "report_study.json",
    log:
        LOGS / "report_study.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        **project.job("report_study"),
    shell:
        project.command


rule simulate:
    input:
        rules.report_study.output.record,
