namespace Multibat.Core

open System.Runtime.InteropServices

/// The surface between a solid piece and a liquid one.
[<Struct>]
type internal Wetted =
    {
        Solid: int
        /// A liquid piece. Where the separator wets the solid, it is −1 − (the column of cells).
        Liquid: int
        mutable Area: float
        /// The part of the area that reacts. Under a binder, that share is the binder's porosity.
        mutable Reacting: float
        /// A solid voxel on it.
        Voxel: int
    }

/// An electrode's geometry on a grid of cut cells. Lengths are in the voxels of that geometry.
type internal CutElectrode =
    {
        Solid: Network
        Liquid: Network
        Wetted: Wetted[]
        Shells: Shells
        /// The factor on the liquid's conductances. It corrects for the subgrid tortuosity (that of the pores within a
        /// cell), so that every grid has the transport efficiency of the finest. It also includes the efficiency of an
        /// unresolved binder.
        SubgridEfficiency: float
    }

module internal CutElectrode =
    /// The correction for subgrid tortuosity is at least this factor. Beyond its limits a single throat decides the
    /// measured efficiency, which then says nothing of the other pores.
    let private leastFactor = 0.5

    /// The upper limit of that correction, for the same reason.
    let private mostFactor = 1.25

    let private known = Memo<Shape * int[] * Shape option * (float * float) * bool * UnresolvedBinder, CutElectrode>()

    /// Sums the voxel faces between each pair of a solid and a liquid piece into one surface.
    let private wetted
        (solid: Network, liquid: Network)
        (phases: Phase[], porosity: float)
        (faces: WettedFace[])
        : Wetted[] =
        let found, known, partition = ResizeArray<Wetted>(), PairNumbers(), solid.Partition
        for face in faces do
            let piece = solid.Pieces.Labels[face.Solid]
            let wet =
                if face.Liquid >= 0 then
                    liquid.Pieces.Labels[face.Liquid]
                else
                    -1 - solid.Pieces.All[piece].Cell % (partition.Grid.X * partition.Grid.Y)
            let place = known.Of(piece, wet)
            if place = found.Count then
                found.Add { Solid = piece; Liquid = wet; Area = 0.0; Reacting = 0.0; Voxel = face.Solid }
            let entry = &(CollectionsMarshal.AsSpan found).[place]
            let share = if face.Liquid >= 0 && phases[face.Liquid] = Phase.Binder then porosity else 1.0
            entry.Area <- entry.Area + float face.Area
            entry.Reacting <- entry.Reacting + float face.Area * share
        found.ToArray()

    /// `shellEnds` holds the last layer of voxels in each shell, and `platedGrid` is a finer grid for plated voxels.
    /// `binder` is the binder's porosity and transport efficiency.
    let create
        (workers: Workers)
        (electrode: Electrode)
        (grid: Shape, shellEnds: int[], platedGrid: Shape option)
        (binder: float * float)
        : CutElectrode =
        let image = electrode.Geometry
        let pores = if image.Fraction Phase.Binder > 0.0 then binder else 0.0, 0.0
        let cut () : CutElectrode =
            let finer = platedGrid |> Option.map (fun own -> Partition(image.Shape, own))
            let partition = finer |> Option.fold (fun _ own -> own.Joined grid) (Partition(image.Shape, grid))
            let ofSolid () : WettedFace[] * Network * Shells =
                let faces = Surfaces.find workers image (fst pores > 0.0)
                let solid = Network.ofPartedSolid workers partition image finer
                faces, solid, Shells.find workers image solid faces shellEnds
            let ofLiquid () : Network * float =
                let liquid = Network.ofLiquid workers partition image pores
                match (if grid = image.Shape then 0.0 else Efficiency.along workers liquid) with
                | 0.0 -> liquid, 1.0
                | coarse ->
                    liquid, System.Math.Clamp(Efficiency.ofPores workers image pores / coarse, leastFactor, mostFactor)
            let (faces, solid, shells), (liquid, subgridFactor) = workers.Both(ofSolid, ofLiquid)
            { Solid = solid
              Liquid = liquid
              Wetted = wetted (solid, liquid) (image.Voxels, fst pores) faces
              Shells = shells
              SubgridEfficiency = subgridFactor * image.UnresolvedBinder.Efficiency }
        let cutAndRelease () : CutElectrode =
            let made = cut ()
            Pages.release image.Shape
            made
        known.Get(
            image.Voxels,
            (grid, shellEnds, platedGrid, pores, image.Periodic, image.UnresolvedBinder),
            cutAndRelease
        )
