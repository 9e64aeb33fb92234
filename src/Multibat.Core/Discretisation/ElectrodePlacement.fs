namespace Multibat.Core

/// Where an electrode lies in the cell. The counter electrode is turned over.
type internal ElectrodePlacement =
    {
        Cell: Cell
        Side: int
        Electrode: Electrode
        /// Its layer of cells and its slice of voxels next to the collector.
        Layer: int
        Slice: int
        /// The first node of its collector, and of the separator's layer next to it.
        Collector: int
        Separator: int
        /// The distance from the electrode's face to those nodes of the separator.
        SeparatorDepth: float
    }

    /// The direction along z from the collector to the separator: 1 or −1.
    member this.Direction: int = 1 - 2 * this.Side

    /// The side of a voxel of the electrode's geometry, in voxels of the cell.
    member this.Unit: float = 1.0 / float this.Electrode.Fineness

    /// The voxel of the whole cell that holds a voxel of the electrode's geometry.
    member this.VoxelOf(fine: int) : int =
        let at, fineness = Voxels.at this.Electrode.Geometry.Shape fine, this.Electrode.Fineness
        this.Electrode.Shape.Index(at.X / fineness, at.Y / fineness, this.Slice + this.Direction * (at.Z / fineness))

/// An electrode whose nodes have been added to a `MeshBuilder`.
type internal PlacedElectrode =
    {
        Placement: ElectrodePlacement
        /// By voxel of the electrode: its solid node and its liquid node, or -1.
        NodesAt: int -> struct (int * int)
    }
