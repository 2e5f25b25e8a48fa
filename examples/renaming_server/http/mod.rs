//! The routes. Nothing here logs a request, since a path may hold a lease's secret.

mod auth;
mod body;
pub mod connections;
mod listing;
mod problem;

use std::sync::Arc;

use axum::extract::rejection::PathRejection;
use axum::extract::{Path, RawQuery, Request, State};
use axum::http::header::CONTENT_TYPE;
use axum::http::{Method, StatusCode};
use axum::response::IntoResponse;
use axum::routing::{MethodRouter, get, post, put};
use axum::{Json, Router, middleware};
use serde::Serialize;
use tokio::time::Instant;

pub use auth::BearerToken;
pub use body::Ttls;
use problem::Problem;

use crate::line::Line;
use crate::metrics::{self, METRICS};
use crate::pool::{Grant, Listing, Pool, millis};
use crate::secret::Secret;

struct App<P> {
    line: Line<P>,
    ttls: Ttls,
}

type Shared<P> = State<Arc<App<P>>>;
type LeasePath = Result<Path<String>, PathRejection>;

pub fn routes<P: Pool>(line: Line<P>, ttls: Ttls, token: Option<BearerToken>) -> Router {
    let guarded = |route: MethodRouter<_>| match token {
        Some(token) => route.route_layer(middleware::from_fn_with_state(token, auth::require)),
        None => route,
    };
    let routes = [
        ("/leases", guarded(post(grant).get(list))),
        ("/leases/{lease}", guarded(put(renew).delete(release))),
        ("/metrics", guarded(get(show_metrics))),
        // Probes seldom have a token.
        ("/healthz", get(health)),
        ("/readyz", get(readiness)),
    ];
    let add = |router: Router<_>, (path, route): (&str, MethodRouter<_>)| {
        let router = router.route(path, route.clone());
        router.route(&format!("{path}/"), route)
    };
    routes
        .into_iter()
        .fold(Router::new(), add)
        .fallback(no_route)
        .method_not_allowed_fallback(wrong_method)
        .with_state(Arc::new(App { line, ttls }))
}

#[derive(Serialize)]
struct Granted {
    #[serde(flatten)]
    grant: Grant,
    /// The TTL began at least this long after the request was sent.
    waited_ms: u64,
}

async fn grant<P: Pool>(
    State(app): Shared<P>,
    request: Request,
) -> Result<(StatusCode, Json<Granted>), Problem> {
    let arrived = Instant::now();
    let ask = body::ask(request, app.ttls).await?;
    let grant = app.line.grant(&ask).await?;
    METRICS
        .grant_seconds
        .observe(arrived.elapsed().as_secs_f64());
    let waited_ms = millis(grant.since - arrived);
    Ok((StatusCode::CREATED, Json(Granted { grant, waited_ms })))
}

async fn renew<P: Pool>(
    State(app): Shared<P>,
    lease: LeasePath,
    request: Request,
) -> Result<Json<Grant>, Problem> {
    body::nothing(request).await?;
    let grant = app.line.pool.renew(secret(lease)?).await?;
    METRICS.renewals.inc();
    Ok(Json(grant))
}

async fn release<P: Pool>(State(app): Shared<P>, lease: LeasePath) -> Result<StatusCode, Problem> {
    app.line.pool.release(secret(lease)?).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn list<P: Pool>(
    State(app): Shared<P>,
    RawQuery(query): RawQuery,
) -> Result<Json<Listing>, Problem> {
    let filter = listing::parse(&query.unwrap_or_default())?;
    let found = app.line.pool.list(&filter).await?;
    Ok(Json(listing::apply(&filter, found)))
}

async fn show_metrics<P: Pool>(State(app): Shared<P>) -> impl IntoResponse {
    let usage = app.line.pool.usage();
    METRICS.leases.set(usage.leases as i64);
    METRICS.held_back.set(usage.held_back as i64);
    METRICS.waiters.set(app.line.waiters() as i64);
    ([(CONTENT_TYPE, metrics::CONTENT_TYPE)], METRICS.text())
}

#[derive(Serialize)]
struct Health {
    ok: bool,
}

async fn health<P: Pool>(State(app): Shared<P>) -> Result<Json<Health>, Problem> {
    app.line.pool.check().await?;
    Ok(Json(Health { ok: true }))
}

async fn readiness<P: Pool>(State(app): Shared<P>) -> Result<Json<Health>, Problem> {
    app.line.pool.check_writes().await?;
    Ok(Json(Health { ok: true }))
}

async fn no_route() -> Problem {
    Problem::new(
        StatusCode::NOT_FOUND,
        "no_route",
        "no such route; there are /leases, /leases/{lease}, /healthz, /readyz and /metrics",
    )
}

async fn wrong_method(method: Method) -> Problem {
    Problem::new(
        StatusCode::METHOD_NOT_ALLOWED,
        "wrong_method",
        format!("this route does not take {method}; the Allow header lists what it takes"),
    )
}

fn secret(lease: LeasePath) -> Result<Secret, Problem> {
    let secret = lease.ok().and_then(|Path(text)| Secret::parse(&text));
    secret.ok_or_else(|| {
        Problem::new(
            StatusCode::NOT_FOUND,
            "malformed_lease",
            "this path is unknown: it must end in the `lease` of a grant, which has 48 hex digits",
        )
    })
}
