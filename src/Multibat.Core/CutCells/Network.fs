namespace Multibat.Core

open System.Collections.Generic
open System.Runtime.InteropServices

/// A piece's area on the first or the last face of an image.
[<Struct>]
type internal Opening = { Piece: int; Area: float }

/// The conducting phases of an image as a resistor network on a grid of cells: pieces are its nodes, and apertures its
/// edges.
type internal Network =
    {
        Partition: Partition
        Pieces: Pieces
        Apertures: Aperture[]
        /// At z = 0.
        Bottom: Opening[]
        Top: Opening[]
    }

module internal Network =
    /// `kinds` and `shares` are those of `Pieces.find`, and `conduct` says how well each phase conducts.
    let cut
        (workers: Workers)
        (partition: Partition)
        (image: Electrode)
        (kinds: PieceKind[], shares: float[], conduct: float[])
        : Network =
        let phases, plane = image.Voxels, image.Shape.X * image.Shape.Y
        let pieces = Pieces.find workers partition (kinds, shares) phases
        let covered =
            match kinds with
            | [| only |] -> only.Voxels
            | _ -> BitImage.union workers image.Shape (kinds |> Array.map _.Voxels)
        let openings (z: int) : Opening[] =
            let areas = Dictionary<int, float>()
            for voxel in z * plane .. (z + 1) * plane - 1 do
                let piece = pieces.Labels[voxel]
                if piece >= 0 then
                    let mutable isKnown = false
                    let area = &CollectionsMarshal.GetValueRefOrAddDefault(areas, piece, &isKnown)
                    area <- area + conduct[int phases[voxel]]
            [| for piece in Array.sort (Seq.toArray areas.Keys) -> { Piece = piece; Area = areas[piece] } |]
        let ofLayer (layer: int) : Aperture[] =
            ApertureFinder(partition, image, pieces, covered, kinds.Length > 1, conduct, layer).Find()
        { Partition = partition
          Pieces = pieces
          Apertures = workers.Map(partition.Grid.Z, ofLayer) |> Array.concat
          Bottom = openings 0
          Top = openings (image.Shape.Z - 1) }

    /// The electrolyte: pores, and a binder with its porosity and transport efficiency, as one kind.
    let ofLiquid
        (workers: Workers)
        (partition: Partition)
        (image: Electrode)
        (porosity: float, efficiency: float)
        : Network =
        let wet = porosity > 0.0
        let liquid = BitImage.ofPhases workers image (if wet then [| Phase.Pore; Phase.Binder |] else [| Phase.Pore |])
        let shares, conduct = [| 1.0; 0.0; 0.0; porosity |], [| 1.0; 0.0; 0.0; (if wet then efficiency else 0.0) |]
        cut workers partition image ([| { Code = 1uy; Voxels = liquid } |], shares, conduct)

    /// The solids. Plated voxels are also split by the cells of `finer`, if there is one.
    let ofPartedSolid (workers: Workers) (partition: Partition) (image: Electrode) (finer: Partition option) : Network =
        let ones, isBlend = [| 0.0; 1.0; 1.0; 1.0 |], image.Composition.Kinds.Length > 0
        let kinds =
            [| for phase in [ Phase.Active; Phase.Plated; Phase.Binder ] do
                   if phase = Phase.Active && isBlend then
                       for material in 0uy .. byte image.Composition.Names.Length do
                           { Code = byte phase + 4uy * material
                             Voxels = BitImage.ofMaterial workers image material }
                   elif phase = Phase.Plated && finer.IsSome && image.Fraction phase > 0.0 then
                       let plated = BitImage.ofPhases workers image [| phase |]
                       for colour in 0..1 do
                           { Code = byte phase + 4uy * byte colour
                             Voxels = BitImage.onColour workers plated finer.Value.Cells colour }
                   elif image.Fraction phase > 0.0 then
                       { Code = byte phase; Voxels = BitImage.ofPhases workers image [| phase |] } |]
        cut workers partition image (kinds, ones, ones)

    /// The solids, split by the cells alone.
    let ofSolid (workers: Workers) (partition: Partition) (image: Electrode) : Network =
        ofPartedSolid workers partition image None

    let edges (apertures: Aperture[]) : Edges =
        { From = apertures |> Array.map _.From
          To = apertures |> Array.map _.To
          Axes = apertures |> Array.map _.Axis }

    /// An aperture's area over its length, for a flux that runs along the walls, as a current does. Values are taken at
    /// the cells' centres, which makes a linear field exact beside a flat wall of any slope.
    let conductance (network: Network) (aperture: Aperture) : float =
        let pieces = network.Pieces.All
        aperture.Area
        / (if pieces[aperture.From].Kind = pieces[aperture.To].Kind then
               aperture.Spacing
           else
               aperture.Distance)

    /// The distance from the first or the last face to the centres of the cells there.
    let halfLayer (network: Network) (top: bool) : float =
        0.5 * float (network.Partition.Width(2, (if top then network.Partition.Voxels.Z - 1 else 0)))
