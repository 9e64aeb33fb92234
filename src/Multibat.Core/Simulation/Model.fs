namespace Multibat.Core

/// The unknowns of a model, as padded arrays. Stored ones have a time derivative; the last holds the plated amounts.
type internal State =
    { Stored: float[][]
      Potentials: float[] }

    member this.Amounts: float[] = Array.last this.Stored
    member this.Arrays: float[][] = Array.append this.Stored [| this.Potentials |]
    member this.Copy(team: Team) : State =
        { Stored = Array.map (Loops.copy team) this.Stored
          Potentials = Loops.copy team this.Potentials }

/// The extremes on the reacting faces. Each place is a slot of the layout.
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

/// What a solved state shows.
type internal Observation =
    {
        /// A/m², positive for delithiation of the working electrode.
        Current: float
        /// Of the first collector.
        Potential: float
        /// By side: the active material's mean concentration.
        Means: float[]
        /// mol.
        Plated: float
        Surface: Extremes
        Parts: VoltageParts option
    }

/// A step of M (u − history) / Dt + A(u) = 0, where history = Σ_k Weights_k u_(n−k).
type internal Move = { Dt: float; Weights: float[]; Control: Control }

/// A model that the time stepper can advance: the full one, or a reduced one.
type internal IModel =
    abstract Initial: unit -> State

    /// For each stored array, the factor that turns its 2-norm into an error in volts.
    abstract Scales: float[]

    /// Whether a history that was extrapolated from two states lies within the physical bounds.
    abstract Admits: history: State -> bool

    /// Pulls an extrapolated guess back to within reach of the last state.
    abstract Restrain: last: State * guess: State -> unit

    /// Solves one step in place, starting from the guess in `state`. None if that fails.
    abstract Solve: history: State * move: Move * state: State -> Observation option

    /// Tells the model that the state which it solved last is kept.
    abstract Accept: move: Move * state: State -> unit

    abstract Snapshot: time: float * state: State -> Snapshot

    /// The profile of the state that was solved last, where that comes cheaply.
    abstract Profile: time: float * state: State -> Profile option

    /// The voxel of a slot.
    abstract Locate: slot: int -> Voxel

    /// Whether lithium can plate on a side, so that a full surface does not end a run.
    abstract Plates: side: int -> bool

    /// The Newton and Krylov iterations so far.
    abstract Work: int * int
