namespace Multibat.Core

open MathNet.Numerics.RootFinding

/// An electrode that has lost some active material. The loss scales c_max, which in a porous-electrode model is the
/// same as less volume and surface of equal particles, and leaves the pores as they are.
type internal AgedElectrode =
    {
        /// Its open-circuit potential.
        Ocp: Property
        /// The lithium that it could hold when fresh, in mol/m².
        Capacity: float
        /// The lower end of its stoichiometry window.
        Low: float
        /// The upper end.
        High: float
        /// The share of its active material that is lost.
        Lost: float
    }

/// Finds the stoichiometries of a cell's two electrodes that belong together.
module internal Balancing =
    /// A cell starts at no lower stoichiometry, as the barrier of an empty material would set its potential.
    let private leastStart = 1e-3

    /// Nor does it start at a higher one.
    let private mostStart = 1.0 - 2e-3

    /// The nearest that an aged window comes to an empty or a full electrode.
    let private windowMargin = 1e-4

    /// Bisection finds the end of an aged window to this stoichiometry.
    let private windowTolerance = 1e-10

    /// The most steps of that bisection.
    let private mostBisections = 100

    /// The stoichiometry at which a side starts at a state of charge.
    let startAt (cell: Cell) (side: int) (charge: float) : float =
        let materials = Cell.sides cell |> Array.map _.Material
        let firstIsNegative = Cell.isNegative materials[0] (Array.tryItem 1 materials)
        System.Math.Clamp(
            Cell.stoichiometryAt materials[side] (firstIsNegative = (side = 0)) charge,
            leastStart,
            mostStart
        )

    /// The state of charge at which the working electrode starts.
    let stateOfCharge (cell: Cell) : float =
        (cell.InitialStoichiometry - startAt cell 0 0.0) / (startAt cell 0 1.0 - startAt cell 0 0.0)

    /// The windows of a cell that has also lost a share of its lithium. At each end, Qn x + Qp y is that much below the
    /// fresh cell's, and Up(y) − Un(x) is the fresh cell's, or as near as the electrodes allow. None if nothing is
    /// left.
    let aged
        (negative: AgedElectrode)
        (positive: AgedElectrode)
        (lostLithium: float)
        : (AgedElectrode * AgedElectrode) option =
        let qn, qp = negative.Capacity * (1.0 - negative.Lost), positive.Capacity * (1.0 - positive.Lost)
        let windowEnd (freshX: float) (freshY: float) : float * float =
            let lithium = (1.0 - lostLithium) * (negative.Capacity * freshX + positive.Capacity * freshY)
            let y (x: float) : float = (lithium - qn * x) / qp
            let excess (x: float) : float =
                positive.Ocp.At(y x) - negative.Ocp.At x - positive.Ocp.At freshY + negative.Ocp.At freshX
            let least = max windowMargin ((lithium - qp * (1.0 - windowMargin)) / qn)
            let most = min (1.0 - windowMargin) ((lithium - qp * windowMargin) / qn)
            let x =
                if not (least < most) then
                    nan
                elif excess least >= 0.0 then
                    least
                elif excess most <= 0.0 then
                    most
                else
                    match Bisection.TryFindRoot(excess, least, most, windowTolerance, mostBisections) with
                    | true, root -> root
                    | _ -> nan
            x, y x
        let (emptyX, emptyY), (fullX, fullY) =
            windowEnd negative.Low positive.High, windowEnd negative.High positive.Low
        if emptyX < fullX && fullY < emptyY then
            Some({ negative with Low = emptyX; High = fullX }, { positive with Low = fullY; High = emptyY })
        else
            None
