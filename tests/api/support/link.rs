//! A link to a server on loopback that is slow, and breaks.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::time::{Instant, sleep_until};

pub struct Link {
    pub port: u16,
    /// Towards the server, and from it.
    pub ways: [Arc<Mutex<Way>>; 2],
    _runtime: Runtime,
}

/// All connections share it.
pub struct Way {
    /// A connection is reset after each of these counts of further bytes.
    pub resets: VecDeque<usize>,
    free_at: Instant,
}

impl Link {
    pub fn to(server: u16, bytes_a_second: f64) -> Self {
        let runtime = Runtime::new().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let way = || Arc::new(Mutex::new(Way { resets: VecDeque::new(), free_at: Instant::now() }));
        let (port, ways) = (listener.local_addr().unwrap().port(), [way(), way()]);
        let shared = ways.clone();
        runtime.spawn(async move {
            while let Ok((mut near, _)) = listener.accept().await {
                let [up, down] = shared.clone();
                tokio::spawn(async move {
                    let mut far = TcpStream::connect(("127.0.0.1", server)).await.unwrap();
                    let ((from_near, to_near), (from_far, to_far)) = (near.split(), far.split());
                    tokio::select! {
                        _ = carry(from_near, to_far, &up, bytes_a_second) => {}
                        _ = carry(from_far, to_near, &down, bytes_a_second) => {}
                    }
                    near.set_zero_linger()
                });
            }
        });
        Self { port, ways, _runtime: runtime }
    }
}

/// Returns when the connection is to end.
async fn carry(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    way: &Mutex<Way>,
    bytes_a_second: f64,
) -> Option<()> {
    let mut buffer = [0; 8192];
    loop {
        let count = from.read(&mut buffer).await.ok().filter(|&count| count > 0)?;
        let free_at = {
            let Way { resets, free_at } = &mut *way.lock().unwrap();
            if resets.pop_front_if(|left| *left <= count).is_some() {
                return None;
            }
            resets.front_mut().into_iter().for_each(|left| *left -= count);
            let time = Duration::from_secs_f64(count as f64 / bytes_a_second);
            *free_at = Instant::now().max(*free_at) + time;
            *free_at
        };
        sleep_until(free_at).await;
        to.write_all(&buffer[..count]).await.ok()?;
    }
}
