//! Which user of this machine is at the other end of a connection.

use std::net::{SocketAddr, TcpStream};
use std::sync::{Arc, OnceLock};

use rustix::process::geteuid;

/// The client of one connection. Its user is looked up on first use, and then remembered.
#[derive(Clone)]
pub struct Peer {
    /// The client's address, and then the service's.
    ends: [SocketAddr; 2],
    user: Arc<OnceLock<Option<u32>>>,
}

impl Peer {
    pub fn new(client: SocketAddr, service: SocketAddr) -> Self {
        Self { ends: [client, service], user: Arc::default() }
    }

    pub fn is_own_user_or_root(&self) -> bool {
        let user = *self.user.get_or_init(|| owner_of(self.ends));
        user.is_some_and(|user| user == 0 || user == geteuid().as_raw())
    }
}

/// Whether the user behind a connection to this address can be identified. Some sandboxes prevent
/// that, so it is tested with a connection of our own.
pub fn can_identify_users(service: SocketAddr) -> bool {
    service.ip().is_loopback()
        && TcpStream::connect(service).is_ok_and(|own| {
            own.local_addr().is_ok_and(|end| owner_of([end, service]) == Some(geteuid().as_raw()))
        })
}

/// Returns the id of the user who owns the socket at `ends[0]`, by asking the kernel as
/// sock_diag(7) describes. Reading /proc/net/tcp instead would take milliseconds for each
/// connection.
#[cfg(target_os = "linux")]
fn owner_of(ends: [SocketAddr; 2]) -> Option<u32> {
    use std::net::IpAddr;

    use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType};

    const SOCK_DIAG_BY_FAMILY: [u8; 2] = 20_u16.to_ne_bytes();
    const REQUEST: [u8; 2] = 1_u16.to_ne_bytes();
    const TCP: u8 = 6;

    let addresses = ends.map(|end| end.ip().to_canonical());
    let family = if addresses[0].is_ipv4() { AddressFamily::INET } else { AddressFamily::INET6 };
    let ports = ends.map(|end| end.port().to_be_bytes()).concat();
    let padded = addresses.map(|address| match address {
        IpAddr::V4(address) => [&address.octets()[..], &[0; 12]].concat(),
        IpAddr::V6(address) => address.octets().to_vec(),
    });
    // An `nlmsghdr`, and an `inet_diag_req_v2` for any state, interface and cookie.
    let header = [&72_u32.to_ne_bytes()[..], &SOCK_DIAG_BY_FAMILY, &REQUEST, &[0; 8]].concat();
    let kind = [family.as_raw() as u8, TCP, 0, 0, 0xff, 0xff, 0xff, 0xff];
    let request = [&header[..], &kind, &ports, &padded.concat(), &[0; 4], &[0xff; 8]].concat();

    let (flags, protocol) = (SocketFlags::CLOEXEC, Some(net::netlink::SOCK_DIAG));
    let kernel =
        net::socket_with(AddressFamily::NETLINK, SocketType::DGRAM, flags, protocol).ok()?;
    net::send(&kernel, &request, SendFlags::empty()).ok()?;
    // An `nlmsghdr`, and an `inet_diag_msg` that ends with the user and the inode.
    let mut answer = [0_u8; 88];
    net::recv(&kernel, &mut answer, RecvFlags::DONTWAIT).ok()?;
    let [user, inode] = bytemuck::pod_read_unaligned::<[u32; 2]>(&answer[80..]);
    // If there is no such connection, the kernel answers with a listening socket, so the ports are
    // checked. A closed socket is reported as root's, and is recognised by having no inode.
    (answer[4..6] == SOCK_DIAG_BY_FAMILY && answer[20..24] == ports && inode != 0).then_some(user)
}

#[cfg(not(target_os = "linux"))]
fn owner_of(_: [SocketAddr; 2]) -> Option<u32> {
    None
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn an_open_connection_has_an_owner_and_a_closed_one_is_nobodys() {
        for listener in ["127.0.0.1:0", "[::1]:0"].into_iter().flat_map(TcpListener::bind) {
            let service = listener.local_addr().unwrap();
            let client = TcpStream::connect(service).unwrap();
            let (_accepted, end) = listener.accept().unwrap();
            assert_eq!(owner_of([end, service]), Some(geteuid().as_raw()));
            // This user owns the listening socket, but that is not a connection.
            assert_eq!(owner_of([service, SocketAddr::new(service.ip(), 1)]), None);
            drop(client);
            // A process that another test is spawning may hold a copy of the socket until it calls
            // exec.
            while owner_of([end, service]).is_some() {
                std::thread::yield_now();
            }
        }
    }
}
