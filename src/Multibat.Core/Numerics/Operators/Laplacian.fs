namespace Multibat.Core

/// One multigrid cycle for A = L + diag(shift) + Σ_couplings g (e_a − e_b)(e_a − e_b)ᵀ, in single precision. The
/// aggregates are found once, and the numbers can change.
type internal IMultigrid =
    /// The couplings' conductances g, to be filled before `Update`.
    abstract Conductances: float32[]

    /// The diagonal shift, to be filled before each `Update` or `Refresh`, which leaves the inverse of the
    /// whole diagonal in it.
    abstract Shift: float32[]

    /// Rescales the coarse levels after the weights of L have changed; an `Update` must follow. The first call must
    /// come before any change, and only records the weights. The cycle stays valid without this, but converges more
    /// slowly as they drift. Unless `everywhere` is set, it may skip the nodes that are marked `smoothOnly`.
    abstract RescaleCoarseLevels: everywhere: bool -> unit

    /// Applies the shift and the conductances on the finest level only. That is the least that keeps the cycle valid.
    abstract Refresh: unit -> unit

    /// Applies the shift and the conductances on all levels. With `smoothingOnly`, the nodes that are marked
    /// `smoothOnly` get no coarse correction. Set `sameShift` to skip summing the shift, if neither it nor the set of
    /// active nodes has changed.
    abstract Update: smoothingOnly: bool * sameShift: bool -> unit

    /// x ≈ A⁻¹ b by one cycle, which is linear but not symmetric. It may overwrite b.
    abstract Solve: b: float32[] * x: float32[] -> unit

/// A graph Laplacian, (L x)_i = Σ_j w_ij (x_i − x_j), whose weights w_ij = 1 / (l_ij (r_i + r_j)) come from the nodes'
/// resistances r and the edges' lengths l. Fluxes are formed from differences, so that L maps a constant to exactly
/// zero. Where a member takes `below`, the nodes from there on may be left as they are; no edge may cross that bound.
type internal ILaplacian =
    /// The weights of the edges, at the indices that `ForEdges` gives as `place`.
    abstract Weights: float32[]

    /// Calls `visit a b place` once for each edge.
    abstract ForEdges: visit: (int -> int -> int -> unit) -> unit

    /// Calls `visit a b` for each edge that joins two of the given nodes, and perhaps for others.
    abstract ForEdgesFrom: nodes: int[] * visit: (int -> int -> unit) -> unit

    abstract SetResistances: resistance: float32[] * below: int -> unit

    /// Linearises about u: from now on, `Apply` adds the change of L u that results when the resistances change by
    /// slope · dc.
    abstract Linearise: u: float[] * slope: float32[] * below: int -> unit

    /// y = L x + scale · diagonal · x, and the change that dc makes through the resistances unless it is empty.
    abstract Apply: scale: float32 * diagonal: float32[] * x: float32[] * dc: float32[] * y: float32[] -> unit

    /// y = L x + scale · diagonal · (x − origin), summed in double precision. `origin` is empty for zeros.
    abstract ApplyDouble: scale: float * diagonal: float32[] * origin: float[] * x: float[] * y: Sums -> unit

    /// y += mask · L x.
    abstract AddMasked: mask: float32[] * x: float32[] * y: float32[] * below: int -> unit

    /// Sets each d_i to the sum of its edges' weights.
    abstract FindDiagonal: d: float32[] -> unit

    /// A multigrid that shares this Laplacian's weights, with the given interface couplings. `smoothOnly` marks nodes
    /// that no edge joins to the others, and is empty if there are none. While they have no couplings and their shift
    /// dominates, smoothing alone solves for them.
    abstract Multigrid: couplings: Pairs * smoothOnly: bool[] -> IMultigrid
