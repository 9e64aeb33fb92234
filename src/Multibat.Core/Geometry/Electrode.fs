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
type internal Filler =
    { Open: float
      Efficiency: float }

    static member None: Filler = { Open = 1.0; Efficiency = 1.0 }

/// An immutable voxel image of an electrode, with the collector at z = 0 and the separator above the last slice.
[<Sealed>]
type Electrode
    internal
    (
        shape: Shape,
        voxelSize: float<m>,
        phases: Phase[],
        particles: int[] option,
        periodic: bool,
        filler: Filler,
        detail: Electrode option
    ) =
    let bytes () : ReadOnlySpan<byte> =
        MemoryMarshal.AsBytes(ReadOnlySpan phases)
    let counts = lazy (Array.init 4 (fun phase -> bytes().Count(byte phase)))
    let checksum = lazy (Convert.ToHexStringLower(Security.Cryptography.SHA256.HashData(bytes ()), 0, 8))

    internal new(shape: Shape, voxelSize: float<m>, phases: Phase[], particles: int[] option) =
        Electrode(shape, voxelSize, phases, particles, false, Filler.None, None)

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
        if phase > Phase.Binder then
            0.0
        else
            float counts.Value[int phase] / float phases.Length

    /// Whether the structure, and whatever is solved on it, wraps around in x and y.
    member _.Periodic: bool = periodic

    member internal _.Filler: Filler = filler

    /// The same structure in its finest voxels, of which a whole number make one of these. Cut cells are made of it.
    member internal this.Geometry: Electrode = defaultArg detail this

    /// The voxels of the geometry along one of these.
    member internal this.Fineness: int = this.Geometry.Shape.X / shape.X

    member internal _.With(wraps: bool, filled: Filler) : Electrode =
        Electrode(shape, voxelSize, phases, particles, wraps, filled, detail |> Option.map _.With(wraps, filled))

    member internal _.Checksum: string = checksum.Value

    member internal _.Voxels: Phase[] = phases

    /// The particle that each active voxel belongs to, where a generator knows it.
    member internal _.Particles: int[] option = particles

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
        if phases |> Array.exists (fun phase -> phase > Phase.Binder) then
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
        electrode.With(periodic, electrode.Filler)

    /// The voxel of an electrode's geometry that stands for one of its own: the one at its centre.
    let inline internal centreOf (coarse: Shape) (fineness: int) (voxel: int) : int =
        let inline fine (position: int) : int = position * fineness + fineness / 2
        fine (voxel % coarse.X)
        + coarse.X
          * fineness
          * (fine (voxel / coarse.X % coarse.Y) + coarse.Y * fineness * fine (voxel / (coarse.X * coarse.Y)))

    /// An electrode in voxels so many times larger, which keeps the given one as its geometry.
    let internal sample (fineness: int) (fine: Electrode) : Electrode =
        if fineness = 1 then
            fine
        else
            let shape =
                { X = fine.Shape.X / fineness
                  Y = fine.Shape.Y / fineness
                  Z = fine.Shape.Z / fineness }
            let phases = Array.init shape.Count (fun voxel -> fine.Voxels[centreOf shape fineness voxel])
            Electrode(shape, fine.VoxelSize * float fineness, phases, None, fine.Periodic, fine.Filler, Some fine)
