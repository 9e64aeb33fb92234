/// Names the structure that a reduced model belongs to, so that no other is taken for it.
module internal Multibat.Core.Fingerprint

open System

/// The electrodes in words. Stored models hold this text, so it never changes.
let describe (model: CellModel) : string =
    let binder = model.Cell.Materials.Binder
    let ofSide (side: CounterElectrode) : string =
        let electrode, filler = side.Electrode, side.Electrode.UnresolvedBinder
        [ $"{electrode.Shape} voxels with checksum {electrode.Checksum}"
          for layer in Option.toList electrode.Composition.Porous do
              $"porous, {Homogenisation.describe layer}"
          if electrode.Periodic then
              "periodic"
          if filler <> UnresolvedBinder.None then
              $"with an unresolved binder of {Require.show filler.Open} and {Require.show filler.Efficiency}"
          if Resolution.isCut model && binder.Porosity > 0.0 && electrode.Fraction Phase.Binder > 0.0 then
              $"with a binder's transport efficiency of {Require.show binder.TransportEfficiency}" ]
        |> String.concat ", "
    Cell.sides (Resolution.seenBy model) |> Array.map ofSide |> String.concat " and "

/// What those words leave out or round: where a blend's materials lie, and all digits of a porous layer. It is empty
/// for resolved electrodes of one material.
let details (model: CellModel) : string =
    [ for side, own in Array.indexed (Cell.sides (Resolution.seenBy model)) do
          let composition = own.Electrode.Composition
          if composition.Names.Length > 0 then
              $"{String.Join('+', composition.Names)} in electrode {side + 1} \
                with checksum {own.Electrode.MaterialsChecksum}"
          for layer in Option.toList composition.Porous do
              let values =
                  [ layer.Thickness
                    layer.Porosity
                    layer.TransportEfficiency
                    layer.SolidEfficiency
                    for particles in layer.Particles do
                        particles.Fraction
                        particles.Radius ]
              $"""porous electrode {side + 1} with {values |> List.map Require.show |> String.concat ", "}""" ]
    |> String.concat " and "
