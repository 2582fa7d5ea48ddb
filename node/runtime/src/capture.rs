//! Writes the opened messages as IP packets in pcapng, so that Wireshark shows a trial.

use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::net::Ipv4Addr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use etherparse::PacketBuilder;
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;
use talkaround_protocol::Captured;
use talkaround_store::output::{Kind, Output};

use crate::{Error, clock};

pub(crate) struct Capture {
    writer: PcapNgWriter<BufWriter<File>>,
    group: Ipv4Addr,
}

impl Capture {
    /// Creates the file. It holds names and speech in the clear, so only its owner may read it.
    pub(crate) fn create(path: &Path, group: Ipv4Addr) -> Result<Capture, Error> {
        Output::at(path, Kind::Capture, &[])?;
        let create = || {
            let file = OpenOptions::new()
                .write(true)
                .create(true)
                .truncate(true)
                .mode(0o600)
                .open(path)?;
            let mut writer = PcapNgWriter::new(BufWriter::new(file)).map_err(io::Error::other)?;
            writer
                .write_pcapng_block(InterfaceDescriptionBlock::new(DataLink::RAW, 0))
                .map_err(io::Error::other)?;
            Ok(Capture { writer, group })
        };
        create().map_err(Error::io("create", path))
    }

    pub(crate) fn write(&mut self, Captured { ssrc, port, bytes }: &Captured) -> io::Result<()> {
        // Each sender gets an address of its own, made from its SSRC.
        let [_, a, b, c] = ssrc.to_be_bytes();
        let mut packet = Vec::new();
        let headers =
            PacketBuilder::ipv4([10, a, b, c], self.group.octets(), 255).udp(*port, *port);
        headers.write(&mut packet, bytes).map_err(io::Error::other)?;
        let block = EnhancedPacketBlock {
            interface_id: 0,
            timestamp: clock::since_1970(),
            original_len: packet.len() as u32,
            data: packet.into(),
            options: Vec::new(),
        };
        self.writer.write_pcapng_block(block).map(drop).map_err(io::Error::other)
    }

    pub(crate) fn flush(&mut self) -> io::Result<()> {
        self.writer.get_mut().flush()
    }
}
