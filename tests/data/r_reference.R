# Called by make_r_reference.py: samples in as JSON, results out as JSON.
options(warn = -1)
suppressMessages({ library(kedd); library(ks); library(jsonlite) })
inputs <- fromJSON(readLines(file("stdin")))
kernels <- c("gaussian", "epanechnikov", "uniform", "triangular", "triweight",
             "tricube", "biweight", "cosine")
out <- list()
add <- function(section, ...) out[[section]] <<- c(out[[section]], list(list(...)))
or_na <- function(value) tryCatch(value, error = function(e) NA)

for (name in names(inputs$small)) for (k in kernels) {
  x <- inputs$small[[name]]
  for (r in 0:10) for (method in c("amise", "ucv", "bcv1", "bcv2", "ccv", "mcv", "tcv", "mlcv")) {
    if (method == "mlcv" && r > 0) next
    fit <- or_na(switch(method,
      mlcv = h.mlcv(x, kernel = k),
      bcv1 = h.bcv(x, 1, r, kernel = k),
      bcv2 = h.bcv(x, 2, r, kernel = k),
      get(paste0("h.", method))(x, r, kernel = k)))
    if (is.list(fit) && !is.na(fit$h)) {
      add("bandwidths", name, k, method, r, fit$h, fit[[length(fit)]])
    }
  }
}

x <- inputs$small$bimodal
y <- c(-2, -0.4, x[1], 1.7)
u <- c(-2, -1.3, -1, -0.35, 0, 0.6, 1, 1.9)
for (k in kernels) for (r in 0:10) {
  values <- or_na(kernel.fun(u, r, k)$kx)
  if (anyNA(values)) next
  add("kernels", k, r, u, values, kernel.conv(u, r, k)$kx)
  add("estimates", k, r, y, kedd::dkde(x, y, r, 0.8, k)$est.fx)
}

for (r in 0:10) {
  add("silverman", r, u, kernel.fun(u, r, "silverman")$kx, kernel.conv(u, r, "silverman")$kx)
}
for (name in names(inputs$small)) {
  fit <- h.mlcv(inputs$small[[name]], kernel = "silverman")
  add("silverman_mlcv", name, fit$h, fit$mlcv)
}

for (name in names(inputs$larger)) {
  x <- inputs$larger[[name]]
  add("plug_ins", name, sapply(0:3, function(r) hpi(x, deriv.order = r, binned = FALSE)),
      bw.SJ(x, nb = 100000L, tol = 1e-8))
}

for (name in names(inputs$tables)) for (r in 0:2) {
  X <- inputs$tables[[name]]
  h <- apply(X, 2, sd) / 2
  at <- X[1:4, ] + 0.1
  fit <- kdde(X, H = diag(h^2), deriv.order = r, eval.points = at, binned = FALSE)
  add("kdde", name, r, h, at, fit$estimate)
  fit <- kdde(X, H = var(X) / 4, deriv.order = r, eval.points = at, binned = FALSE)
  add("kdde_full", name, r, var(X) / 4, at, fit$estimate)
}
cat(toJSON(out, digits = I(13), auto_unbox = TRUE))
