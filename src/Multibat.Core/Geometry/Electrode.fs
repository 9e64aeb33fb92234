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

/// An immutable voxel image of an electrode, with the collector at z = 0 and the separator above the last slice.
[<Sealed>]
type Electrode internal (shape: Shape, voxelSize: float<m>, phases: Phase[], particles: int[] option) =
    let bytes () : ReadOnlySpan<byte> =
        MemoryMarshal.AsBytes(ReadOnlySpan phases)
    let counts = lazy (Array.init 4 (fun phase -> bytes().Count(byte phase)))
    let checksum = lazy (Convert.ToHexStringLower(Security.Cryptography.SHA256.HashData(bytes ()), 0, 8))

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
