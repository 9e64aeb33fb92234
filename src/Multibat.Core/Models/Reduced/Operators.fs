namespace Multibat.Core

/// An edge between two nodes whose weight a reduced model evaluates.
type internal SampledEdge =
    {
        /// The media of its two nodes.
        Media: Medium[]
        /// At each node, the modes of the concentration that its coefficient depends on; empty if it has none.
        Modes: float[][]
    }

/// A region's conduction or diffusion, projected: Σ_m θ_m Terms_m, with θ = Inverse · (the sampled edges' weights).
/// It is exact for constant coefficients, and follows parameters and concentrations otherwise.
type internal TransportOperator = { Terms: float[][][]; Edges: SampledEdge[]; Inverse: float[][] }

/// The equations of one region, projected on its modes. Mode 0 is the constant 1.
type internal Block =
    {
        Field: Field
        Body: Body
        Medium: Medium
        Connected: bool
        Nodes: int
        Transport: TransportOperator
        /// For a concentration, the mass matrix Vᵀ ε V. For a potential, Vᵀ g V, where g holds the Dirichlet
        /// conductances to 0 V. If the region holds a collector, they are divided by the collector's conductivity.
        Diagonal: float[][]
        /// Each mode's mean over the terminal through which the current enters.
        TerminalMeans: float[]
        /// Each mode on the sampled faces; a liquid's potential with a minus sign.
        Gather: float32[][]
        /// Each mode's share of the sampled faces' currents.
        Spread: float32[][]
    }

    member this.Size: int = this.Gather.Length

/// A reduced model's equations. Nothing here has the size of the grid.
type internal Operators =
    {
        /// Concentrations first.
        Blocks: Block[]
        /// The sampled sites. They refer to the mesh's nodes, not to slots.
        Sites: Sites
        /// By the solid node of a deposit that stands for several plated nodes: all of them.
        Members: Map<int, int[]>
    }

    member this.NodesOf(node: int) : int[] =
        this.Members.TryFind node |> Option.defaultWith (fun () -> [| node |])

/// What the primary model's profiles need of the surface.
type internal LayerProbes =
    {
        /// By layer of cells and site: the share of the site's value in the layer's sum.
        Shares: float32[][]
        /// Pairs of a solid node and a liquid one, where a layer has its least plating overpotential.
        Lowest: int[]
    }
