# Times R's coxph or riskRegression::ate on a CSV file, and prints seconds and estimates.
# Usage: Rscript peers.R cox|ate FILE REPEATS
args <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(survival))
d <- read.csv(args[2])
covariates <- paste(grep("^x", names(d), value = TRUE), collapse = " + ")
model <- function(left, right = covariates) as.formula(paste(left, "~", right))

if (args[1] == "cox") {
  run <- function() coef(coxph(model("Surv(time, event)"), d))
} else {
  suppressMessages(library(riskRegression))
  d$arm <- factor(d$assigned)
  # A baseline hazard and coefficients per arm: the models that IntentionToTreat fits.
  columns <- grep("^x", names(d), value = TRUE)
  by_arm <- paste("strata(arm) +", covariates, "+", paste0("arm:", columns, collapse = " + "))
  run <- function() {
    outcome <- coxph(model("Surv(time, event)", by_arm), d, x = TRUE, y = TRUE)
    censoring <- coxph(model("Surv(time, event == 0)", by_arm), d, x = TRUE, y = TRUE)
    propensity <- glm(model("arm"), binomial, d)
    # known.nuisance = TRUE gives the same kind of errors as ours, and is ate's faster setting.
    fit <- ate(outcome, treatment = propensity, censor = censoring, data = d, times = 1:5,
               estimator = "AIPTW,AIPCW", se = TRUE, known.nuisance = TRUE, verbose = FALSE)
    c(-fit$diffRisk$estimate, fit$diffRisk$se)
  }
}
seconds <- Inf
for (k in seq_len(as.integer(args[3]))) {
  seconds <- min(seconds, system.time(values <- run())[["elapsed"]])
}
cat(format(c(seconds, values), digits = 12), "\n")
