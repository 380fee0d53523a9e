//! Accepts connections, and closes those that stall.

use std::pin::pin;
use std::time::Duration;

use axum::Router;
use axum::serve::Listener;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio_io_timeout::TimeoutStream;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::peer::Peer;

/// Serves `router` until `shutdown`, and then returns once the open requests are answered. A client
/// is disconnected if it takes longer than `stall` to send a request's headers, or to accept the
/// next part of a response.
pub async fn serve(
    mut listener: TcpListener,
    router: Router,
    stall: Duration,
    shutdown: CancellationToken,
) {
    let connections = TaskTracker::new();
    while let Some((socket, client)) =
        shutdown.run_until_cancelled(Listener::accept(&mut listener)).await
    {
        // Turns off Nagle's algorithm, which would delay small writes such as events and the end of
        // a download.
        let _ = socket.set_nodelay(true);
        let Ok(service) = socket.local_addr() else { continue };
        let (routes, peer) = (TowerToHyperService::new(router.clone()), Peer::new(client, service));
        let answer = service_fn(move |mut request: Request<Incoming>| {
            request.extensions_mut().insert(peer.clone());
            routes.call(request)
        });
        let mut socket = TimeoutStream::new(socket);
        socket.set_write_timeout(Some(stall));
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(stall)
            .serve_connection(TokioIo::new(Box::pin(socket)), answer);
        let shutdown = shutdown.clone();
        connections.spawn(async move {
            let mut connection = pin!(connection);
            if shutdown.run_until_cancelled(connection.as_mut()).await.is_none() {
                connection.as_mut().graceful_shutdown();
                let _ = connection.await;
            }
        });
    }
    drop(listener);
    connections.close();
    connections.wait().await;
}
