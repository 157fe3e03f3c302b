# A job's record stands for its many tables. Snakemake looks at every input of every waiting job
# each time it schedules one, so listing them all would make a run quadratic in the stocks.


rule report_stock:
    """Draw a stock's figures and render its report."""
    input:
        project.record("assess_stock", "{key}"),
        project.own_inputs("report_stock"),
    output:
        project.page(layout.stock("{key}"), "{key}"),
        figures(layout.stock("{key}"), "{key}"),
        project.record("report_stock", "{key}"),
    log:
        project.log("report_stock", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.stocks),
    group:
        "stock"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        job=project.job("report_stock"),
    script:
        SCRIPT


rule report_complex:
    """Draw a complex's figures and render its report."""
    input:
        project.record("fit_complex", "{key}"),
        project.own_inputs("report_complex"),
    output:
        project.page(layout.complex("{key}"), "{key}"),
        figures(layout.complex("{key}"), "{key}"),
        project.record("report_complex", "{key}"),
    log:
        project.log("report_complex", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.complexes),
    group:
        "complex"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        job=project.job("report_complex"),
    script:
        SCRIPT


rule compare_stocks:
    """Write summary.csv, the workbook and the comparison page."""
    input:
        project.records("assess_stock", "fit_complex"),
        project.own_inputs("compare_stocks"),
    output:
        report(layout.summary, category="Comparison"),
        layout.workbook,
        project.page(layout.page("comparison"), "index"),
        figures(layout.page("comparison"), "Comparison"),
        project.record("compare_stocks"),
    log:
        project.log("compare_stocks"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=20,
    params:
        job=project.job("compare_stocks"),
    script:
        SCRIPT


rule reproduce_papers:
    """Set published values beside the results."""
    input:
        project.records("assess_stock", "fit_complex"),
        project.own_inputs("reproduce_papers"),
    output:
        layout.page("reproduction") / "values.csv",
        project.page(layout.page("reproduction"), "reproduction"),
        directory(layout.page("reproduction") / "figures"),
        project.record("reproduce_papers"),
    log:
        project.log("reproduce_papers"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        job=project.job("reproduce_papers"),
    script:
        SCRIPT


rule write_manifest:
    """Gather every job's record into the manifest."""
    input:
        project.records(),
    output:
        layout.manifest,
    log:
        project.log("write_manifest"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        job=project.job("write_manifest"),
    script:
        SCRIPT
