rule compile_kernel:
    """Compile the numerical core once, into a cache that all jobs share."""
    input:
        project.inputs("compile_kernel"),
    output:
        project.compiled,
    log:
        project.log("compile_kernel"),
    conda:
        ENVIRONMENT
    resources:
        **project.resources("compile_kernel"),
    params:
        **project.params("compile_kernel"),
    shell:
        project.command


rule ingest_source:
    """Read and validate a source's files."""
    input:
        project.inputs("ingest_source"),
    output:
        project.tables("ingest_source"),
    log:
        project.log("ingest_source", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.sources),
    conda:
        ENVIRONMENT
    resources:
        **project.resources("ingest_source"),
    params:
        **project.params("ingest_source"),
    shell:
        project.command


rule select_lc:
    """Screen a stock's rows and choose Lc."""
    input:
        project.inputs("select_lc"),
    output:
        project.tables("select_lc"),
        project.value("select_lc"),
    log:
        project.log("select_lc", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.stocks),
    group:
        "lengths"
    conda:
        ENVIRONMENT
    resources:
        **project.resources("select_lc"),
    params:
        **project.params("select_lc"),
    shell:
        project.command


rule fit_life_history:
    """Fit the life history to any aged fish, and borrow what is still missing."""
    input:
        project.inputs("fit_life_history"),
    output:
        project.tables("fit_life_history"),
        project.value("fit_life_history"),
    log:
        project.log("fit_life_history", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.stocks),
    group:
        "lengths"
    conda:
        ENVIRONMENT
    resources:
        **project.resources("fit_life_history"),
    params:
        **project.params("fit_life_history"),
    shell:
        project.command


rule compute_mean_lengths:
    """Take the mean lengths from Lc up."""
    input:
        project.inputs("compute_mean_lengths"),
    output:
        project.tables("compute_mean_lengths"),
        project.value("compute_mean_lengths"),
    log:
        project.log("compute_mean_lengths", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.stocks),
    group:
        "lengths"
    conda:
        ENVIRONMENT
    resources:
        **project.resources("compute_mean_lengths"),
    params:
        **project.params("compute_mean_lengths"),
    shell:
        project.command


rule fit_complex:
    """Fit a complex's multispecies models."""
    input:
        project.inputs("fit_complex"),
        ancient(project.compiled),
    output:
        project.tables("fit_complex"),
        project.value("fit_complex"),
    log:
        project.log("fit_complex", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.complexes),
    group:
        "complex"
    conda:
        ENVIRONMENT
    resources:
        **project.resources("fit_complex"),
    params:
        **project.params("fit_complex"),
    shell:
        project.command


rule assess_complex:
    """Make the draws and change tests that a complex's stocks share."""
    input:
        project.inputs("assess_complex"),
    output:
        project.tables("assess_complex"),
        project.value("assess_complex"),
    log:
        project.log("assess_complex", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.complexes),
    group:
        "complex"
    conda:
        ENVIRONMENT
    resources:
        **project.resources("assess_complex"),
    params:
        **project.params("assess_complex"),
    shell:
        project.command


rule fit_models:
    """Fit a stock's own models, and list them beside its complex's."""
    input:
        project.inputs("fit_models"),
        ancient(project.compiled),
    output:
        project.tables("fit_models"),
        project.value("fit_models"),
    log:
        project.log("fit_models", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.stocks),
    group:
        "stock"
    conda:
        ENVIRONMENT
    resources:
        **project.resources("fit_models"),
    params:
        **project.params("fit_models"),
    shell:
        project.command


rule assess_status:
    """Find selectivity, reference points, status and its uncertainty."""
    input:
        project.inputs("assess_status"),
    output:
        project.tables("assess_status"),
        project.value("assess_status"),
    log:
        project.log("assess_status", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.stocks),
    group:
        "stock"
    conda:
        ENVIRONMENT
    resources:
        **project.resources("assess_status"),
    params:
        **project.params("assess_status"),
    shell:
        project.command


rule vary_choices:
    """Find the status under other values of M, Linf, Lc and the target."""
    input:
        project.inputs("vary_choices"),
    output:
        project.tables("vary_choices"),
    log:
        project.log("vary_choices", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.stocks),
    group:
        "stock"
    conda:
        ENVIRONMENT
    resources:
        **project.resources("vary_choices"),
    params:
        **project.params("vary_choices"),
    shell:
        project.command


rule advise_catch:
    """Apply the stock's catch rules, if it has any."""
    input:
        project.inputs("advise_catch"),
    output:
        project.tables("advise_catch"),
        project.value("advise_catch"),
    log:
        project.log("advise_catch", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.stocks),
    group:
        "stock"
    conda:
        ENVIRONMENT
    resources:
        **project.resources("advise_catch"),
    params:
        **project.params("advise_catch"),
    shell:
        project.command


rule diagnose:
    """Run the tests, sensitivities and cross-checks."""
    input:
        project.inputs("diagnose"),
    output:
        project.tables("diagnose"),
        project.value("diagnose"),
    log:
        project.log("diagnose", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.stocks),
    group:
        "stock"
    conda:
        ENVIRONMENT
    resources:
        **project.resources("diagnose"),
    params:
        **project.params("diagnose"),
    shell:
        project.command


rule summarise_stock:
    """Write a stock's row of the summary, and gather its notes and caveats."""
    input:
        project.inputs("summarise_stock"),
    output:
        project.tables("summarise_stock"),
    log:
        project.log("summarise_stock", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.stocks),
    group:
        "stock"
    conda:
        ENVIRONMENT
    resources:
        **project.resources("summarise_stock"),
    params:
        **project.params("summarise_stock"),
    shell:
        project.command


rule tables:
    """Every result table, with no report."""
    input:
        project.all_tables(),
