/// When and where lithium starts to plate.
module internal Multibat.Core.Onset

/// The onset, once a reading shows it, placed on the straight line from the reading before.
let find
    (cell: Cell)
    (model: IModel)
    (cursor: Cursor)
    (before: Reading option)
    (now: Reading)
    (seen: Observation)
    (limitMet: bool)
    : PlatingOnset option =
    if cursor.Onset.IsSome || not (now.Overpotential < 0.0 || limitMet) then
        cursor.Onset
    else
        let earlier = defaultArg before now
        let back =
            if earlier.Overpotential > 0.0 && not limitMet then
                now.Overpotential / (now.Overpotential - earlier.Overpotential)
            else
                0.0
        let voxel = model.Locate seen.Surface.MinOverpotentialAt
        let top = Cell.layers cell cell.CollectorThickness + cell.Electrode.Shape.Z
        let layers =
            if Cell.negativeSide cell = 0 then
                top - 1 - voxel.Z
            else
                voxel.Z - top - Cell.layers cell cell.SeparatorThickness
        Some
            { Time = (now.Time + back * (earlier.Time - now.Time)) * 1.0<s>
              StateOfCharge = now.StateOfCharge + back * (earlier.StateOfCharge - now.StateOfCharge)
              Voxel = voxel
              Depth = (float layers + 0.5) * cell.Electrode.VoxelSize }
