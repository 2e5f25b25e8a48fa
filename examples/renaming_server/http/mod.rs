//! The routes. Nothing here logs a request, since a path may hold a lease's secret.

mod body;
mod problem;

use std::sync::Arc;

use axum::extract::rejection::PathRejection;
use axum::extract::{Path, Request, State};
use axum::http::{Method, StatusCode};
use axum::routing::{get, post, put};
use axum::{Json, Router};
use serde::Serialize;

pub use body::Ttls;
use problem::Problem;

use crate::line::Line;
use crate::pool::{Grant, Listing, Pool, Refusal};
use crate::secret::Secret;

struct App<P> {
    line: Line<P>,
    ttls: Ttls,
}

type Shared<P> = State<Arc<App<P>>>;
type LeasePath = Result<Path<String>, PathRejection>;

pub fn routes<P: Pool>(line: Line<P>, ttls: Ttls) -> Router {
    Router::new()
        .route("/leases", post(grant).get(list))
        .route("/leases/{lease}", put(renew).delete(release))
        .route("/healthz", get(health))
        .fallback(no_route)
        .method_not_allowed_fallback(wrong_method)
        .with_state(Arc::new(App { line, ttls }))
}

async fn grant<P: Pool>(
    State(app): Shared<P>,
    request: Request,
) -> Result<(StatusCode, Json<Grant>), Problem> {
    let ask = body::ask(request, app.ttls).await?;
    Ok((StatusCode::CREATED, Json(app.line.grant(&ask).await?)))
}

async fn renew<P: Pool>(
    State(app): Shared<P>,
    lease: LeasePath,
    request: Request,
) -> Result<Json<Grant>, Problem> {
    body::nothing(request).await?;
    Ok(Json(app.line.pool.renew(secret(lease)?).await?))
}

async fn release<P: Pool>(State(app): Shared<P>, lease: LeasePath) -> Result<StatusCode, Problem> {
    app.line.pool.release(secret(lease)?).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn list<P: Pool>(State(app): Shared<P>) -> Result<Json<Listing>, Problem> {
    let mut listing = app.line.pool.list().await?;
    listing.leases.sort_unstable_by_key(|lease| lease.name);
    Ok(Json(listing))
}

#[derive(Serialize)]
struct Health {
    ok: bool,
}

async fn health<P: Pool>(State(app): Shared<P>) -> Result<Json<Health>, Problem> {
    app.line.pool.check().await?;
    Ok(Json(Health { ok: true }))
}

async fn no_route() -> Problem {
    Problem::new(
        StatusCode::NOT_FOUND,
        "no such route; there are /leases, /leases/{lease} and /healthz",
    )
}

async fn wrong_method(method: Method) -> Problem {
    Problem::new(
        StatusCode::METHOD_NOT_ALLOWED,
        format!("this route does not take {method}; the Allow header lists what it takes"),
    )
}

fn secret(lease: LeasePath) -> Result<Secret, Refusal> {
    let secret = lease.ok().and_then(|Path(text)| Secret::parse(&text));
    secret.ok_or(Refusal::NoSuchLease)
}
