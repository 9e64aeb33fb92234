namespace Multibat.Core

/// One multigrid cycle for A = L + diag(shift) + Σ_links g (e_a − e_b)(e_a − e_b)ᵀ, in single precision. The
/// aggregates are found once, and the numbers can change.
type internal IMultigrid =
    /// The links' conductances g, to be filled before `Update`.
    abstract Conductances: float32[]

    /// The diagonal shift, to be filled before each `Update` or `Refresh`, which leaves the inverse of the
    /// whole diagonal in it.
    abstract Shift: float32[]

    /// Passes changed weights of L down to the coarse levels; an `Update` must follow. The first call, before any
    /// change, only notes them. The cycle stays valid without this, but slows as they drift. Without `everywhere`,
    /// it may leave out the nodes that are marked `smoothOnly`.
    abstract RescaleCoarseLevels: everywhere: bool -> unit

    /// Takes the shift and the conductances on the finest level only, where the cycle is not valid without.
    abstract Refresh: unit -> unit

    /// Takes them on all levels. While `smoothingOnly`, the nodes that were marked for it are only smoothed.
    /// `sameShift` spares summing the shift, if neither that nor the nodes that take part have changed.
    abstract Update: smoothingOnly: bool * sameShift: bool -> unit

    /// x ≈ A⁻¹ b by one cycle, which is linear but not symmetric. It may overwrite b.
    abstract Solve: b: float32[] * x: float32[] -> unit

/// A graph Laplacian, (L x)_i = Σ_j w_ij (x_i − x_j), whose weights w_ij = 1 / (l_ij (r_i + r_j)) come from the nodes'
/// resistances r and the edges' lengths l. Fluxes are formed from differences, so that L maps a constant to exactly
/// zero. Where a member takes `below`, the nodes from there on may be left as they are; no edge may cross that bound.
type internal ILaplacian =
    /// In the places that `ForEdges` gives.
    abstract Weights: float32[]

    /// Calls `visit a b place` once for each edge.
    abstract ForEdges: visit: (int -> int -> int -> unit) -> unit

    /// Calls `visit a b` at least for each edge between two of some nodes.
    abstract ForEdgesFrom: nodes: int[] * visit: (int -> int -> unit) -> unit

    abstract SetResistances: resistance: float32[] * below: int -> unit

    /// From now on, `Apply` adds how L u changes when the resistances do by slope · dc.
    abstract Linearise: u: float[] * slope: float32[] * below: int -> unit

    /// y = L x + scale · diagonal · x, and the change that dc makes through the resistances unless it is empty.
    abstract Apply: scale: float32 * diagonal: float32[] * x: float32[] * dc: float32[] * y: float32[] -> unit

    /// y = L x + scale · diagonal · (x − origin), summed in double precision. `origin` is empty for zeros.
    abstract ApplyDouble: scale: float * diagonal: float32[] * origin: float[] * x: float[] * y: Sums -> unit

    /// y += mask · L x.
    abstract AddMasked: mask: float32[] * x: float32[] * y: float32[] * below: int -> unit

    /// Sets each d_i to the sum of its edges' weights.
    abstract FindDiagonal: d: float32[] -> unit

    /// A multigrid that follows its weights. `smoothOnly` marks nodes that no edge joins to the others. Without
    /// links, they can do without coarse levels while their shift dominates. It is empty if there are none.
    abstract Multigrid: links: Pairs * smoothOnly: bool[] -> IMultigrid
