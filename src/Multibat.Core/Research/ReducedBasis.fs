namespace Multibat.Core.Research

open System.Collections.Generic
open Multibat.Core

/// A trained model's modes of one field on one region, such as an electrode or its floating particles. There the
/// field is Σ_j a_j mode_j. Mode 0 is 1; the others have a root mean square of about 1, and are nearly orthogonal.
[<Sealed>]
type ReducedBasis internal (block: Block, voxels: int[], modes: float32[][]) =
    member _.Unknown: Unknown = enum (int block.Field)

    /// The region's voxels, as places in a Snapshot's arrays. On cut cells there is one for each node, at or near it.
    member _.Voxels: IReadOnlyList<int> = Vectors.frozen voxels

    member _.Count: int = block.Size

    /// A copy of a mode, with a value for each voxel.
    member _.Mode(index: int) : float[] =
        Require.within "index" 0.0 (float block.Size - 1.0) (float index)
        Array.init voxels.Length (fun k -> float (modes[index][k]))

/// <example><code>ReducedBasis.ofModel model |> List.find (fun basis -> basis.Unknown = Unknown.Salt)</code></example>
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module ReducedBasis =

    /// Concentrations first.
    let ofModel (model: ReducedModel) : ReducedBasis list =
        let trained = model.Trained
        let voxelOf (node: int) : int =
            defaultArg (trained.Places.TryFind node) node
        [ for k, block in Array.indexed trained.Primary.Blocks ->
              ReducedBasis(block, Array.map voxelOf trained.Nodes[k], trained.Bases[k]) ]
