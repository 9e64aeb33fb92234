namespace Multibat.Core

/// All that is stored of a reduced model.
type internal Trained =
    {
        Reduction: Reduction
        Goal: Accuracy option
        /// Whether it was trained with surface plating, and so grows the deposit.
        Plates: bool
        History: TrainingRun list
        Domain: TrainingDomain
        Primary: Operators
        Enriched: Operators
        /// By block: see Projection.Grams.
        Grams: float[][][]
        /// By block: its nodes of the mesh; or its voxels, where the cells are voxels.
        Nodes: int[][]
        /// A voxel in each of those nodes; empty where the cells are voxels.
        Places: Map<int, int>
        /// By block: the enriched model's modes, for reconstructing fields.
        Bases: float32[][][]
        /// None in a model that gives no profiles.
        Layers: LayerProbes option
        /// Plated voxels that touch no electrolyte.
        Buried: float
    }

/// A trained reduced model. It is immutable, and many threads may run it at once.
[<Sealed>]
type ReducedModel internal (trained: Trained) =
    member internal _.Trained: Trained = trained

    /// The settings that it was trained with.
    member _.Reduction: Reduction = trained.Reduction

    /// Its training runs, in order.
    member _.History: TrainingRun list = trained.History

    /// The number of modes, over all fields.
    member _.Modes: int = trained.Primary.Blocks |> Array.sumBy _.Size

    /// The number of faces that it evaluates, with one for each group of plated voxels.
    member _.SampledFaces: int = trained.Primary.Sites.Patches |> Array.sumBy (fun patch -> patch.Last - patch.First)
