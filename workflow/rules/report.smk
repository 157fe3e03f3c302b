# Reports are short, so they wait until the longer jobs have started.


rule report_stock:
    """Draw a stock's figures and render its report."""
    input:
        project.inputs("report_stock"),
    output:
        project.page(layout.stock("{key}"), "{key}"),
        figures(layout.stock("{key}"), "{key}"),
        project.record("report_stock", "{key}"),
    log:
        project.log("report_stock", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.stocks),
    priority: -2
    group:
        "stock"
    conda:
        ENVIRONMENT
    resources:
        **project.resources("report_stock"),
    params:
        **project.params("report_stock"),
    shell:
        project.command


rule report_complex:
    """Draw a complex's figures and render its report."""
    input:
        project.inputs("report_complex"),
    output:
        project.page(layout.complex("{key}"), "{key}"),
        figures(layout.complex("{key}"), "{key}"),
        project.record("report_complex", "{key}"),
    log:
        project.log("report_complex", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.complexes),
    priority: -2
    group:
        "complex"
    conda:
        ENVIRONMENT
    resources:
        **project.resources("report_complex"),
    params:
        **project.params("report_complex"),
    shell:
        project.command


rule compare_stocks:
    """Write summary.csv, the workbook and the comparison page."""
    input:
        project.inputs("compare_stocks"),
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
        **project.resources("compare_stocks"),
    params:
        **project.params("compare_stocks"),
    shell:
        project.command


rule reproduce_papers:
    """Set published values beside the results."""
    input:
        project.inputs("reproduce_papers"),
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
        **project.resources("reproduce_papers"),
    params:
        **project.params("reproduce_papers"),
    shell:
        project.command


rule write_manifest:
    """Gather every job's record into the manifest."""
    input:
        project.inputs("write_manifest"),
    output:
        layout.manifest,
    log:
        project.log("write_manifest"),
    conda:
        ENVIRONMENT
    resources:
        **project.resources("write_manifest"),
    params:
        **project.params("write_manifest"),
    shell:
        project.command
