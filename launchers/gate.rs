//! A relay between a client and one server, which can stop the client at a chosen request.
//!
//! gRPC and HTTP carry keys as plain bytes, so a request is known by a part of its key.

use std::sync::{Arc, Mutex};

use tokio::io::{self, AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

pub struct Gate {
    pub url: String,
    watch: Arc<Mutex<Watch>>,
    listener: JoinHandle<()>,
}

#[derive(Default)]
struct Watch {
    trap: Option<Trap>,
    /// All that clients have sent.
    sent: Vec<u8>,
    /// How many bytes the server has sent.
    replied: usize,
    rewrite: Option<(&'static str, &'static str)>,
}

struct Trap {
    key_part: &'static str,
    let_through: usize,
    sprung: oneshot::Sender<Held>,
}

/// A request that has not reached the server. Dropping this cuts its connection.
pub struct Held(oneshot::Sender<()>);

impl Held {
    pub fn deliver(self) {
        let _ = self.0.send(());
    }
}

impl Gate {
    pub async fn to(server_url: &str) -> Self {
        let server = server_url.strip_prefix("http://").unwrap().to_owned();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let watch = Arc::<Mutex<_>>::default();
        let shared = watch.clone();
        let listener = tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(relay(client, server.clone(), shared.clone()));
            }
        });
        Self {
            url,
            watch,
            listener,
        }
    }

    /// Lets through so many requests with `key_part` in them, and holds the next.
    pub fn hold(&self, key_part: &'static str, let_through: usize) -> oneshot::Receiver<Held> {
        let (sprung, held) = oneshot::channel();
        self.watch.lock().unwrap().trap = Some(Trap {
            key_part,
            let_through,
            sprung,
        });
        held
    }

    /// From now on puts `to` for `from` in what the server sends. The two have one length.
    pub fn rewrite_replies(&self, from: &'static str, to: &'static str) {
        self.watch.lock().unwrap().rewrite = Some((from, to));
    }

    /// How many bytes the server has sent since this was last asked.
    pub fn take_replied(&self) -> usize {
        std::mem::take(&mut self.watch.lock().unwrap().replied)
    }

    /// How many requests with `key_part` in them have come since this was last asked.
    pub fn take_count(&self, key_part: &str) -> usize {
        let sent = std::mem::take(&mut self.watch.lock().unwrap().sent);
        String::from_utf8_lossy(&sent).matches(key_part).count()
    }
}

impl Drop for Gate {
    fn drop(&mut self) {
        self.listener.abort();
    }
}

async fn relay(mut client: TcpStream, server: String, watch: Arc<Mutex<Watch>>) -> io::Result<()> {
    let mut server = TcpStream::connect(server).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let (mut from_client, mut to_client) = client.split();
    let (mut from_server, mut to_server) = server.split();
    let requests = async {
        let mut buffer = vec![0; 1 << 16];
        loop {
            let length = from_client.read(&mut buffer).await?;
            if length == 0 {
                return Ok(());
            }
            if let Some(sprung) = spring(&watch, &buffer[..length]) {
                let (deliver, delivered) = oneshot::channel();
                let _ = sprung.send(Held(deliver));
                if delivered.await.is_err() {
                    return Ok(());
                }
            }
            to_server.write_all(&buffer[..length]).await?;
        }
    };
    let replies = async {
        let mut buffer = vec![0; 1 << 16];
        loop {
            let length = from_server.read(&mut buffer).await?;
            if length == 0 {
                return Ok(());
            }
            watch.lock().unwrap().replied += length;
            rewrite(&watch, &mut buffer[..length]);
            to_client.write_all(&buffer[..length]).await?;
        }
    };
    tokio::select! {
        ended = requests => ended,
        ended = replies => ended,
    }
}

fn rewrite(watch: &Mutex<Watch>, bytes: &mut [u8]) {
    let Some((from, to)) = watch.lock().unwrap().rewrite else {
        return;
    };
    if let Some(at) = bytes
        .windows(from.len())
        .position(|it| it == from.as_bytes())
    {
        bytes[at..][..from.len()].copy_from_slice(to.as_bytes());
    }
}

fn spring(watch: &Mutex<Watch>, bytes: &[u8]) -> Option<oneshot::Sender<Held>> {
    let Watch { trap, sent, .. } = &mut *watch.lock().unwrap();
    sent.extend_from_slice(bytes);
    let set = trap.as_mut()?;
    if !String::from_utf8_lossy(bytes).contains(set.key_part) {
        None
    } else if set.let_through > 0 {
        set.let_through -= 1;
        None
    } else {
        trap.take().map(|trap| trap.sprung)
    }
}
