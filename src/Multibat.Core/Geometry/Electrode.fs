namespace Multibat.Core

open System
open System.Runtime.InteropServices

/// What fills a voxel. An electrode holds the first four; a whole cell adds the rest.
type Phase =
    | Pore = 0uy
    | Active = 1uy
    | Plated = 2uy
    | Binder = 3uy
    | Foil = 4uy
    | Collector = 5uy
    | Separator = 6uy

/// A binder too fine to resolve, which fills an electrode's pores evenly: the share of them that it leaves to the
/// electrolyte, and the factor by which it slows transport there.
[<Struct>]
type internal UnresolvedBinder =
    { Open: float
      Efficiency: float }

    static member None: UnresolvedBinder = { Open = 1.0; Efficiency = 1.0 }

/// One material of a porous electrode: its share of the electrode's volume, and its spheres' radius in metres.
type internal Population = { Fraction: float; Radius: float }

/// The Doyle-Fuller-Newman electrode. Efficiencies are effective coefficients over those of the pure phase.
type internal PorousLayer =
    {
        /// In metres.
        Thickness: float
        Porosity: float
        TransportEfficiency: float
        SolidEfficiency: float
        /// By material.
        Particles: Population[]
    }

/// What an electrode is made of, beyond its phases.
type internal Composition =
    {
        /// The names of its active materials after the first.
        Names: string[]
        /// By voxel: 0 for the first material, and k for the k-th of the others. Empty if there are none.
        Kinds: byte[]
        /// The layer, if the electrode is porous. Its voxels then only give it a place in the cell's fields.
        Porous: PorousLayer option
    }

    static member Plain: Composition = { Names = [||]; Kinds = [||]; Porous = None }

    member this.KindAt(voxel: int) : int =
        if this.Kinds.Length = 0 then 0 else int this.Kinds[voxel]

/// An immutable voxel image of an electrode, with the collector at z = 0 and the separator above the last slice.
[<Sealed>]
type Electrode
    internal
    (
        shape: Shape,
        voxelSize: float<m>,
        phases: Phase[],
        particles: (Workers -> int[]) option,
        periodic: bool,
        unresolvedBinder: UnresolvedBinder,
        detail: Electrode option,
        composition: Composition
    ) =
    let bytes () : ReadOnlySpan<byte> =
        MemoryMarshal.AsBytes(ReadOnlySpan phases)
    let counts = lazy (Array.init 4 (fun phase -> bytes().Count(byte phase)))
    let checksum = lazy (Digest.ofBytes (bytes ()))
    let materialsChecksum = lazy (Digest.ofBytes (ReadOnlySpan composition.Kinds))

    let fractions =
        lazy
            (match composition.Porous with
             | Some layer ->
                 layer.Particles
                 |> Array.map (fun own -> own.Fraction * layer.Thickness / (float shape.Z * float voxelSize))
             | None ->
                 let further =
                     composition.Names |> Array.mapi (fun k _ -> ReadOnlySpan(composition.Kinds).Count(byte (k + 1)))
                 Array.append [| counts.Value[int Phase.Active] - Array.sum further |] further
                 |> Array.map (fun count -> float count / float phases.Length))

    internal new(shape: Shape, voxelSize: float<m>, phases: Phase[], particles: (Workers -> int[]) option) =
        Electrode(shape, voxelSize, phases, particles, false, UnresolvedBinder.None, None, Composition.Plain)

    /// The voxel counts.
    member _.Shape: Shape = shape

    /// The side of a voxel.
    member _.VoxelSize: float<m> = voxelSize

    /// The phases, x fastest.
    member _.Phases: ReadOnlyMemory<Phase> = ReadOnlyMemory phases

    /// The phase of one voxel.
    member _.Item
        with get (x: int, y: int, z: int): Phase = phases[shape.Index(x, y, z)]

    /// The share of the voxels that hold a phase.
    member _.Fraction(phase: Phase) : float =
        match composition.Porous with
        | Some _ when phase = Phase.Active -> Array.sum fractions.Value
        | Some layer when phase = Phase.Pore -> layer.Porosity
        | _ when phase > Phase.Binder -> 0.0
        | _ -> float counts.Value[int phase] / float phases.Length

    /// Whether it is the Doyle-Fuller-Newman electrode, which resolves no particles.
    member _.IsPorous: bool = composition.Porous.IsSome

    member internal _.Composition: Composition = composition

    /// By active material: its share of the voxels' volume.
    member internal _.Fractions: float[] = fractions.Value

    /// Whether the structure, and whatever is solved on it, wraps around in x and y.
    member _.Periodic: bool = periodic

    member internal _.UnresolvedBinder: UnresolvedBinder = unresolvedBinder

    /// The same structure at its finest resolution, from which cut cells are built. A whole number of its voxels make
    /// up one voxel of this electrode.
    member internal this.Geometry: Electrode = defaultArg detail this

    /// The number of voxels of `Geometry` along the edge of one voxel of this electrode.
    member internal this.Fineness: int = this.Geometry.Shape.X / shape.X

    member internal _.With(wraps: bool, binder: UnresolvedBinder) : Electrode =
        let finer = detail |> Option.map _.With(wraps, binder)
        Electrode(shape, voxelSize, phases, particles, wraps, binder, finer, composition)

    /// An electrode of other voxels, with the same voxel size, periodicity and unresolved binder.
    member internal _.Holding(size: Shape, voxels: Phase[], made: Composition) : Electrode =
        Electrode(size, voxelSize, voxels, None, periodic, unresolvedBinder, None, made)

    /// A checksum of the phases.
    member internal _.Checksum: string = checksum.Value

    /// A checksum of the material in each voxel.
    member internal _.MaterialsChecksum: string = materialsChecksum.Value

    member internal _.Voxels: Phase[] = phases

    /// Finds the particle that each active voxel belongs to, where a generator knows it. Only plating asks for that.
    member internal _.Particles: (Workers -> int[]) option = particles

/// Makes electrodes from voxels.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Electrode =

    let internal requireVoxelSize (voxelSize: float<m>) : unit =
        Require.within "electrode.voxel_size_um" 1e-4 1e4 (float voxelSize * 1e6)

    /// An electrode from a copy of the phases, x fastest.
    let ofPhases (shape: Shape) (voxelSize: float<m>) (phases: Phase[]) : Electrode =
        Grid.require "electrode.size" "Holding" 1.0 shape
        requireVoxelSize voxelSize
        if phases.Length <> shape.Count then
            Require.fail
                "electrode.size"
                $"is {shape}, which needs {shape.Count} voxels, but {phases.Length} were given."
        if MemoryMarshal.AsBytes(ReadOnlySpan phases).ContainsAnyExceptInRange(0uy, byte Phase.Binder) then
            Require.fail
                "electrode"
                "may hold only pore, active, plated and binder voxels. The cell adds the other layers."
        Electrode(shape, voxelSize, Array.copy phases, None)

    /// An electrode from a function of x, y and z.
    let init (shape: Shape) (voxelSize: float<m>) (phaseAt: int -> int -> int -> Phase) : Electrode =
        Grid.require "electrode.size" "Holding" 2.0 shape
        Array.init shape.Count (fun voxel ->
            phaseAt (voxel % shape.X) (voxel / shape.X % shape.Y) (voxel / (shape.X * shape.Y)))
        |> ofPhases shape voxelSize

    /// The same voxels, with sides that wrap around in x and y, or with closed ones.
    let withPeriodicSides (periodic: bool) (electrode: Electrode) : Electrode =
        electrode.With(periodic, electrode.UnresolvedBinder)

    /// The voxel of an electrode's geometry that stands for one of its own: the one at its centre.
    let inline internal centreOf (coarse: Shape) (fineness: int) (voxel: int) : int =
        let inline fine (position: int) : int = position * fineness + fineness / 2
        fine (voxel % coarse.X)
        + coarse.X
          * fineness
          * (fine (voxel / coarse.X % coarse.Y) + coarse.Y * fineness * fine (voxel / (coarse.X * coarse.Y)))

    /// Subsamples an electrode into voxels that are `fineness` times larger. The result keeps the given one as its
    /// geometry.
    let internal sample (fineness: int) (fine: Electrode) : Electrode =
        if fineness = 1 then
            fine
        else
            let shape =
                { X = fine.Shape.X / fineness
                  Y = fine.Shape.Y / fineness
                  Z = fine.Shape.Z / fineness }
            let inline centres (values: 'T[]) : 'T[] =
                Array.init (min values.Length shape.Count) (fun voxel -> values[centreOf shape fineness voxel])
            let size, composition =
                fine.VoxelSize * float fineness, { fine.Composition with Kinds = centres fine.Composition.Kinds }
            Electrode(
                shape,
                size,
                centres fine.Voxels,
                None,
                fine.Periodic,
                fine.UnresolvedBinder,
                Some fine,
                composition
            )

    /// An electrode holds at most this many active materials.
    [<Literal>]
    let internal MostMaterials = 8

    let internal requireNewMaterial (name: string) (known: string[]) : unit =
        if not (Text.RegularExpressions.Regex.IsMatch(name, @"^[A-Za-z][A-Za-z0-9_]*\z")) then
            Require.fail "electrode.blend" $"has the name \"{name}\". Use letters, digits and _, as in silicon."
        if known |> Array.exists (fun other -> other.Equals(name, StringComparison.OrdinalIgnoreCase)) then
            Require.fail "electrode.blend" $"has {name} twice. Rename one."
        if known.Length + 1 = MostMaterials then
            Require.fail "electrode.blend" $"has more than {MostMaterials} materials. Merge some of them."

    /// The electrode with a further active material, in those of its active voxels whose x, y and z pass the test.
    /// `CellModel.withMaterial` gives its properties.
    let withMaterial (name: string) (isIt: int -> int -> int -> bool) (electrode: Electrode) : Electrode =
        let image, shape, known = electrode.Geometry, electrode.Shape, electrode.Composition.Names
        requireNewMaterial name known
        if electrode.IsPorous then
            Require.fail "electrode" "is porous, and has no voxels to label. Add the material before homogenising it."
        let kindOf (voxel: int) : byte =
            let inline own (position: int) : int = position / electrode.Fineness
            let x, y, z =
                voxel % image.Shape.X, voxel / image.Shape.X % image.Shape.Y, voxel / image.Shape.X / image.Shape.Y
            if image.Voxels[voxel] = Phase.Active && isIt (own x) (own y) (own z) then
                byte (known.Length + 1)
            else
                byte (image.Composition.KindAt voxel)
        let composition =
            { Names = Array.append known [| name |]
              Kinds = Array.init image.Shape.Count kindOf
              Porous = None }
        image.Holding(image.Shape, Array.copy image.Voxels, composition) |> sample (image.Shape.X / shape.X)

    /// A porous electrode with the voxel counts of `plane` in x and y.
    let internal porous (plane: Shape) (voxelSize: float<m>) (names: string[]) (layer: PorousLayer) : Electrode =
        let shape =
            { plane with
                Z = int (Math.Clamp(round (layer.Thickness / float voxelSize), 1.0, 1e9)) }
        Grid.require "electrode.size" "Holding" 1.0 shape
        let composition = { Names = names; Kinds = [||]; Porous = Some layer }
        Electrode(
            shape,
            voxelSize,
            Array.create shape.Count Phase.Active,
            None,
            false,
            UnresolvedBinder.None,
            None,
            composition
        )
