namespace Multibat.Core

/// The unknowns of a model, as padded arrays. The differential ones have a time derivative; the last of them holds the
/// reactions' states.
type internal State =
    {
        Differential: float[][]
        Potentials: float[]
        /// What the reactions solve for on each site, such as the drop in its film. It only starts their iterations.
        SiteGuesses: float[]
    }

    member this.SiteStates: float[] = this.Differential[this.Differential.Length - 1]
    member this.Arrays: float[][] = Array.append this.Differential [| this.Potentials; this.SiteGuesses |]
    member this.Copy(workers: Workers) : State =
        { Differential = Array.map (Loops.copy workers) this.Differential
          Potentials = Loops.copy workers this.Potentials
          SiteGuesses = Loops.copy workers this.SiteGuesses }

/// The extremes on the reacting surface. Each place is a node of the model.
type internal Extremes =
    {
        MinOverpotential: float
        MinOverpotentialAt: int
        /// In the open electrolyte.
        MinSalt: float
        MinSaltAt: int
        /// By side: the mean stoichiometry of the connected surface.
        Stoichiometry: float[]
    }

/// The scalar results that a model reads off a solved state.
type internal Observation =
    {
        /// A/m², positive for delithiation of the working electrode.
        Current: float
        /// The current's derivative by the working electrode's potential, if only the reactions resisted it.
        Conductance: float
        /// The potential of the first collector, in volts.
        Potential: float
        /// By side: the active material's mean concentration.
        Means: float[]
        /// The plated lithium, in mol.
        Plated: float
        /// The dead lithium over the negative electrode's capacity.
        Dead: float
        Surface: Extremes
        Parts: VoltageParts option
    }

/// A step of M (u − history) / Dt + A(u) = 0, where history = Σ_k Weights_k u_(n−k).
type internal TimeStep = { Dt: float; Weights: float[]; Boundary: Boundary }

/// Where a node lies.
type internal Location =
    {
        /// As an onset reports it.
        Voxel: Voxel
        /// The distance from the separator, into the negative electrode.
        Depth: float<m>
        /// For messages.
        Words: string
    }

/// The films on the surface in one voxel, as mean thicknesses in metres.
[<Struct>]
type internal Coverage = { Voxel: Voxel; Plated: float; Dead: float; Sei: float }

/// A model that the time stepper can advance.
type internal IModel =
    abstract Initial: unit -> State

    /// How far a state lies from the prediction Σ_k weights_k past_k after a step of dt, in volts.
    abstract Distance: weights: float[] * past: State[] * state: State * dt: float -> float

    /// Whether a history that was extrapolated from two states lies within the physical bounds.
    abstract Admits: history: State -> bool

    /// Pulls an extrapolated guess back to within reach of the last state.
    abstract Restrain: last: State * guess: State -> unit

    /// Solves one step in place, starting from the guess in `state`. None if that fails.
    abstract Solve: history: State * step: TimeStep * state: State -> Observation option

    /// Tells the model that the state which it solved last is kept, at a time. Returns the values of its reactions'
    /// columns.
    abstract Accept: time: float * step: TimeStep * state: State -> float[]

    abstract Snapshot: time: float * state: State -> Snapshot

    /// The profile of the state that was solved last, where that comes cheaply, with the voxels that hold plated or
    /// dead lithium. `whole` adds those that hold only SEI.
    abstract Profile: time: float * state: State * whole: bool -> (Profile * Coverage[]) option

    abstract Locate: node: int -> Location

    /// Whether lithium can plate on a side, which then takes current when it is full.
    abstract Plates: side: int -> bool

    /// The Newton and Krylov iterations so far.
    abstract Work: int * int

/// A model that finds a regulated current within its own solve.
type internal IRegulatedModel =
    /// As `IModel.Solve`, starting from the step's current. It returns the step with the current that it found.
    abstract Solve:
        history: State * step: TimeStep * state: State * regulation: Condition -> (TimeStep * Observation) option
