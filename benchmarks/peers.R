# Times R's coxph or riskRegression::ate on a CSV file, and prints seconds and estimates.
# Usage: Rscript peers.R cox|ate|ate_fitted FILE REPEATS
args <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(survival))
d <- read.csv(args[2])
covariates <- paste(grep("^x", names(d), value = TRUE), collapse = " + ")
model <- function(left, right = covariates) as.formula(paste(left, "~", right))

if (args[1] == "cox") {
  run <- function() coef(coxph(model("Surv(time, event)"), d))
} else {
  suppressMessages(library(riskRegression))
  suppressMessages(library(prodlim))
  d$arm <- factor(d$assigned)
  # A baseline hazard and coefficients per arm: the models that IntentionToTreat fits.
  columns <- grep("^x", names(d), value = TRUE)
  by_arm <- paste("strata(arm) +", covariates, "+", paste0("arm:", columns, collapse = " + "))
  competing <- "competing" %in% names(d)
  if (competing) d$event <- d$event + 2 * d$competing
  run <- function() {
    outcome <- if (competing) {
      CSC(model("Hist(time, event)", by_arm), d)
    } else {
      coxph(model("Surv(time, event)", by_arm), d, x = TRUE, y = TRUE)
    }
    censoring <- coxph(model("Surv(time, event == 0)", by_arm), d, x = TRUE, y = TRUE)
    propensity <- glm(model("arm"), binomial, d)
    # known.nuisance = TRUE gives plain influence values, and FALSE allows for the fitting.
    fit <- ate(outcome, treatment = propensity, censor = censoring, data = d, times = 1:5, cause = 1,
               estimator = "AIPTW,AIPCW", se = TRUE, known.nuisance = args[1] == "ate",
               verbose = FALSE)
    c(-fit$diffRisk$estimate, fit$diffRisk$se)
  }
}
seconds <- Inf
for (k in seq_len(as.integer(args[3]))) {
  seconds <- min(seconds, system.time(values <- run())[["elapsed"]])
}
cat(format(c(seconds, values), digits = 12), "\n")
