//! An offline map, from a PMTiles or an MBTiles file.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use pmtiles::{
    AsyncBackend, AsyncPmTilesReader, BackendResponse, Compression, PmtResult, TileCoord, TileType,
};
use rusqlite::{Connection, OpenFlags};
use serde::Serialize;

const MAX_ZOOM: u8 = 24;
/// No tile or directory is longer, whatever a damaged file says.
const LONGEST_READ: usize = 32 << 20;

/// Why a file cannot be the base map.
#[derive(Debug, thiserror::Error)]
#[error("{} cannot be the map: {cause}", path.display())]
pub struct MapError {
    path: PathBuf,
    cause: String,
}

/// What the page needs to know of the map.
#[derive(Serialize)]
pub(super) struct About {
    is_vector: bool,
    min_zoom: u8,
    max_zoom: u8,
    /// West, south, east and north.
    bounds: Option<[f64; 4]>,
    attribution: String,
}

enum Tiles {
    Pm(Box<AsyncPmTilesReader<FileBackend>>),
    Mb(Mutex<Connection>),
}

/// An open map file.
pub struct BaseMap {
    pub(super) about: About,
    tiles: Tiles,
}

/// Reads the file and does not map it, so that a card that is pulled out cannot crash the handset.
struct FileBackend(File);

impl AsyncBackend for FileBackend {
    async fn read(&self, offset: u64, length: usize) -> PmtResult<BackendResponse> {
        let mut octets = vec![0; length.min(LONGEST_READ)];
        let read = self.0.read_at(&mut octets, offset)?;
        octets.truncate(read);
        Ok(BackendResponse::new(octets.into()))
    }
}

type Opened = Result<BaseMap, Box<dyn std::error::Error>>;

impl BaseMap {
    /// Opens a file of either kind, whatever its name.
    pub fn open(path: &Path) -> Result<BaseMap, MapError> {
        let opened = || -> Opened {
            let file = File::open(path)?;
            let mut magic = [0; 7];
            file.read_at(&mut magic, 0)?;
            match &magic {
                b"PMTiles" => tokio::runtime::Builder::new_current_thread()
                    .build()?
                    .block_on(open_pmtiles(file)),
                b"SQLite " => open_mbtiles(path),
                _ => Err("it is neither a PMTiles nor an MBTiles file".into()),
            }
        };
        opened().map_err(|cause| MapError { path: path.to_owned(), cause: cause.to_string() })
    }

    /// A tile as it is stored, counted from the north-west.
    pub(super) async fn tile(&self, zoom: u8, x: u32, y: u32) -> Option<Vec<u8>> {
        let coordinates = TileCoord::new(zoom, x, y).ok()?;
        match &self.tiles {
            Tiles::Pm(reader) => Some(reader.get_tile(coordinates).await.ok()??.into()),
            Tiles::Mb(database) => {
                let query = "SELECT tile_data FROM tiles WHERE zoom_level = ? AND tile_column = ? AND tile_row = ?";
                let from_south = (1i64 << zoom) - 1 - i64::from(y);
                database.lock().ok()?.query_row(query, (zoom, x, from_south), |row| row.get(0)).ok()
            }
        }
    }
}

async fn open_pmtiles(file: File) -> Opened {
    let reader = AsyncPmTilesReader::try_from_source(FileBackend(file)).await?;
    let header = reader.get_header();
    if matches!(header.tile_compression, Compression::Brotli | Compression::Zstd) {
        return Err("its tiles are compressed with Brotli or Zstandard; convert it to gzip".into());
    }
    let metadata: serde_json::Value =
        serde_json::from_str(&reader.get_metadata().await?).unwrap_or_default();
    let about = About {
        is_vector: header.tile_type == TileType::Mvt,
        min_zoom: header.min_zoom,
        max_zoom: header.max_zoom.min(MAX_ZOOM),
        bounds: Some([
            header.min_longitude,
            header.min_latitude,
            header.max_longitude,
            header.max_latitude,
        ]),
        attribution: metadata["attribution"].as_str().unwrap_or_default().to_owned(),
    };
    Ok(BaseMap { about, tiles: Tiles::Pm(Box::new(reader)) })
}

fn open_mbtiles(path: &Path) -> Opened {
    let database = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    let zoom = |function| {
        database.query_row(&format!("SELECT {function}(zoom_level) FROM tiles"), (), |row| {
            row.get::<_, Option<u8>>(0)
        })
    };
    let (min_zoom, max_zoom) = zoom("min")?.zip(zoom("max")?).ok_or("it has no tiles")?;
    let metadata = |name| -> String {
        database
            .query_row("SELECT value FROM metadata WHERE name = ?", [name], |row| row.get(0))
            .unwrap_or_default()
    };
    let bounds: Vec<f64> =
        metadata("bounds").split(',').flat_map(|degrees| degrees.trim().parse()).collect();
    let about = About {
        is_vector: ["pbf", "mvt"].contains(&metadata("format").as_str()),
        min_zoom,
        max_zoom: max_zoom.min(MAX_ZOOM),
        bounds: bounds.try_into().ok(),
        attribution: metadata("attribution"),
    };
    Ok(BaseMap { about, tiles: Tiles::Mb(Mutex::new(database)) })
}

/// The media type and the encoding of a tile, from its first octets.
pub(super) fn kind_of(tile: &[u8]) -> (&'static str, &'static str) {
    match tile {
        [0x89, b'P', b'N', b'G', ..] => ("image/png", "identity"),
        [0xff, 0xd8, ..] => ("image/jpeg", "identity"),
        [b'R', b'I', b'F', b'F', ..] => ("image/webp", "identity"),
        [_, _, _, _, b'f', b't', b'y', b'p', ..] => ("image/avif", "identity"),
        [0x1f, 0x8b, ..] => ("application/x-protobuf", "gzip"),
        _ => ("application/x-protobuf", "identity"),
    }
}
