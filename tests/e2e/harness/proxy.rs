//! A link to a service that a test can silence or cut.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Link {
    Open,
    Silent,
    Cut,
}

pub(crate) struct Proxy {
    /// The service's URL, by way of this.
    pub(crate) url: String,
    link: watch::Sender<Link>,
}

impl Proxy {
    /// Forwards while the link is open. Any change of the link ends what it carried.
    pub(crate) fn to(url: &str) -> Self {
        let (_, port) = url.rsplit_once(':').unwrap();
        let target: u16 = port.split('/').next().unwrap().parse().unwrap();
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let own = listener.local_addr().unwrap().port();
        // Only Kafka's address has no scheme.
        let renamed = (!url.contains("://")).then_some([target, own]);
        let (link, watched) = watch::channel(Link::Open);
        tokio::spawn(async move {
            let listener = TcpListener::from_std(listener).unwrap();
            while let Ok((mut near, _)) = listener.accept().await {
                let mut link = watched.clone();
                tokio::spawn(async move {
                    let Ok(mut far) = TcpStream::connect(("127.0.0.1", target)).await else {
                        return;
                    };
                    tokio::select! {
                        biased;
                        _ = link.wait_for(|link| *link != Link::Open) => {}
                        _ = forward(&mut near, &mut far, renamed) => {}
                    }
                    let _ = link.wait_for(|link| *link != Link::Silent).await.map(drop);
                });
            }
        });
        let url = url.replace(&format!("127.0.0.1:{target}"), &format!("127.0.0.1:{own}"));
        Self { url, link }
    }

    pub(crate) fn set(&self, link: Link) {
        self.link.send(link).unwrap();
    }
}

/// Kafka names its own address in replies, and clients would go there and around the proxy. So
/// that address becomes the proxy's.
async fn forward(
    near: &mut TcpStream,
    far: &mut TcpStream,
    kafka_ports: Option<[u16; 2]>,
) -> std::io::Result<()> {
    near.set_nodelay(true)?;
    far.set_nodelay(true)?;
    let Some(ports) = kafka_ports else {
        return tokio::io::copy_bidirectional(near, far).await.map(drop);
    };
    let [theirs, ours] =
        ports.map(|port| [&b"127.0.0.1"[..], &u32::from(port).to_be_bytes()].concat());
    let (mut asked, mut answer) = near.split();
    let (mut answered, mut ask) = far.split();
    let back = async {
        let mut buffer = vec![0; 16 * 1024];
        while let length @ 1.. = answered.read(&mut buffer).await? {
            if let Some(at) = buffer[..length]
                .windows(theirs.len())
                .position(|bytes| bytes == theirs)
            {
                buffer[at..at + ours.len()].copy_from_slice(&ours);
            }
            answer.write_all(&buffer[..length]).await?;
        }
        Ok(())
    };
    tokio::select! {
        sent = tokio::io::copy(&mut asked, &mut ask) => sent.map(drop),
        received = back => received,
    }
}
