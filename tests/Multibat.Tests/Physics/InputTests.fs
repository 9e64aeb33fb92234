module Multibat.Tests.InputTests

open System
open Expecto
open Multibat.Core

let internal schedule cell protocol =
    Schedule.create (Rating.ofModel (CellModel.ofCell cell)) protocol

/// A random expression as text, with a plain function that means the same. It is smooth for x in (0, 1).
let rec expression (random: Random) depth : string * (float -> float) =
    let part () = expression random (depth - 1)
    let unary name (f: float -> float) =
        let text, g = part () in $"%s{name}(tanh({text}) + 1.5)", (fun x -> f (tanh (g x) + 1.5))
    let binary sign op =
        let (a, f), (b, g) = part (), part () in
        $"(({a}) %s{sign} (2 + tanh({b})))", (fun x -> op (f x) (2.0 + tanh (g x)))
    match random.Next(if depth = 0 then 2 else 15) with
    | 0 -> "x", id
    | 1 -> let value = float (random.Next(1, 30)) / 10.0 in string value, (fun _ -> value)
    | 2 -> binary "+" (+)
    | 3 -> binary "-" (-)
    | 4 -> binary "*" (*)
    | 5 -> binary "/" (/)
    | 6 -> let text, f = part () in $"(1 + x)**tanh({text})", (fun x -> (1.0 + x) ** tanh (f x))
    | 7 -> let power = float (random.Next(-12, 13)) / 4.0 in $"(x + 1)**{power}", (fun x -> (x + 1.0) ** power)
    | 8 -> unary "exp" exp
    | 9 -> unary "log" log
    | 10 -> unary "sqrt" sqrt
    | 11 -> unary "sinh" sinh
    | 12 -> unary "cosh" cosh
    | 13 -> unary "-abs" (fun a -> -(abs a))
    | _ -> let text, f = part () in $"3/2 - ({text})/4", (fun x -> 1.5 - f x / 4.0)

let internal stages cell texts =
    (schedule cell (Workflow.steps texts)).Steps |> Array.concat

let properties =
    [ holds 200 "an expression and its derivative equal plain evaluation" (fun random ->
          let text, f = expression random 3
          let xs = Array.init (random.Next(1, 257)) (fun _ -> 0.05 + 0.9 * random.NextDouble())
          let parsed, evaluator = property text, Evaluator.Current
          xs.CopyTo(evaluator.Input, 0)
          parsed.Run(evaluator, xs.Length)
          for i, value, slope in Array.mapi (fun i _ -> i, evaluator.Values[i], evaluator.Slopes[i]) xs do
              near (1e-12 * (1.0 + abs value)) value (f xs[i]) text
              near
                  (1e-6 * (1.0 + abs slope))
                  slope
                  ((f (xs[i] + 1e-6) - f (xs[i] - 1e-6)) / 2e-6)
                  $"the slope of {text}")

      holds 20 "many arguments at a time give what each gives alone, also at kinks, poles and zero" (fun random ->
          for text, odd in
              List.allPairs
                  [ "abs(x - 0.3)"; "1/(x - 0.7)"; "sqrt(x)"; "tanh(900*(x - 0.1))" ]
                  [ 0.0; 0.3001; 0.6999; 1e-9; 1e6 ] do
              let xs = Array.init 200 (fun k -> if k = 77 then odd else 10.0 ** (4.0 * random.NextDouble() - 3.0))
              let parsed, evaluator = property text, Evaluator.Current
              xs.CopyTo(evaluator.Input, 0)
              parsed.Run(evaluator, xs.Length)
              for x, value in Array.zip xs evaluator.Values[.. xs.Length - 1] do
                  near (2e-9 * abs value) value (parsed.At x) $"{text} at {x}")

      test "precedence is Python's" {
          for text, expected in
              [ "-x**2", -9.0
                "2**x**2", 512.0
                "2**-x", 0.125
                "1 - x - 1", -3.0
                "12/x/2", 2.0
                "-2**2", -4.0
                "(x-5)**2", 4.0
                "1e1*.5", 5.0
                "tanh(1000*x)", 1.0 ] do
              close 1e-12 ((property text).At 3.0) expected text
      }

      test "a wrong expression says what and where" {
          for text, words in
              [ "x^2", "written **"
                "2*y", "'y' at character 3"
                "exp(x", "')'"
                "", "the end"
                String('(', 500), "nested"
                "__import__('os')", "__import__" ] do
              Expect.stringContains (Expect.wantError (Property.parse text) text) words text
      }

      test "a table is linear between and beyond its points, in either order" {
          let table = Property.table [ 3.0; 1.0; 0.0 ] [ 0.0; 4.0; 5.0 ] |> Result.defaultWith failwith
          Expect.equal (List.map table.At [ -1.0; 0.5; 1.0; 2.0; 4.0 ]) [ 6.0; 4.5; 4.0; 2.0; -2.0 ] "the values"
          Expect.isError (Property.table [ 0.0; 1.0; 1.0 ] [ 1.0; 2.0; 3.0 ]) "a repeated x"
      }

      test "an activation energy scales its value by Arrhenius's law" {
          let cell =
              { bareCell with
                  Temperature = 273.15<K>
                  Cell.Materials.Active.RateConstantActivationEnergy = 53400.0<_> }
          let found = ((CellModel.ofCell >> Chemistry.ofModel) cell).Actives[0]
          close 1e-3 found.RateConstant (6.42e-4 * 0.13923) "the rate constant"
          Expect.equal (found.Diffusivity.At 0.5) 1e-14 "a value without an energy"
      } ]

let protocols =
    let area = float (Cell.area bareCell)
    [ test "1C passes the electrode's capacity in an hour: 25 A/m2 for the paper's" {
          let paper =
              Electrode.init (shape 100 100 100) (micrometres 0.44) (fun x y z ->
                  if x + 100 * (y + 100 * z) < 672000 then Phase.Active else Phase.Pore)
              |> Cell.create
          close 0.002 (float (Cell.capacity paper) / 3600.0) 49e-9 "the capacity"
          match (stages paper [ "Delithiate at 1C for 1 s" ]).[0].Control with
          | Fixed(Galvanostatic density) -> close 0.015 density 25.0 "1C"
          | _ -> failtest "no current"
      }

      test "every unit gives its current and time" {
          let oneC = float (Cell.capacity bareCell) / 3600.0 / area
          for text, current, seconds in
              [ "Delithiate at 5 A/m2 for 2 minutes", 5.0, 120.0
                "lithiate AT 2 mA/cm² FOR 1.5h", -20.0, 5400.0
                "Charge at 3 A.m-2 for 1 day", 3.0, 86400.0
                "Discharge at 0,5 nA for 1 hour or until 0.01 V", -0.5e-9 / area, 3600.0
                "Discharge at 0.002 µA for 30 seconds", -2e-9 / area, 30.0
                "Charge at C/20 for 10 s", oneC / 20.0, 10.0
                "Charge at 2 C until 1 V or for 500 ms", 2.0 * oneC, 0.5
                "Rest for 10 minutes", 0.0, 600.0 ] do
              match stages bareCell [ text ] with
              | [| { Control = Fixed(Galvanostatic density); Duration = duration } |] ->
                  close 1e-12 density current text
                  close 1e-12 duration seconds text
              | _ -> failtest text
      }

      test "typed steps equal their text, and in a full cell Charge lithiates the negative electrode" {
          let typed =
              [ Protocol.charge (Current.CRate 2.0)
                |> Protocol.until (Limit.Voltage 4.2<V>)
                |> Protocol.until Limit.Plating
                Protocol.hold 4.2<V> |> Protocol.until (Limit.Current(Current.CRate 0.05))
                Protocol.rest 600.0<s> ]
          let found =
              stages
                  fullCell
                  [ "Charge at 2C until 4.2 V or until plating"; "Hold at 4.2 V until C/20"; "Rest for 10 minutes" ]
          Expect.equal $"%A{Array.concat (schedule fullCell typed).Steps}" $"%A{found}" "the stages"
          Expect.isTrue
              (match found[0].Control with
               | Fixed(Galvanostatic density) -> density < 0.0
               | _ -> false)
              "the direction"
      }

      test "a wrong step is refused with an example, or with its fault" {
          for texts, words in
              [ [ "Charge at 2 furlongs for 1 s" ], "Examples are"
                [ "Charge at 1C" ], "needs an end"
                [ "Charge at -1C for 1 s" ], "direction"
                [ "Rest for 0 s" ], "duration"
                [ "Hold at 0.1 V until 0.2 V" ], "end a hold"
                [ "Charge at 1C until 42 V" ], "within 20 V"
                [ "Charge at 1C until 7 V" ], "outside the cell's"
                [ "Charge at 1C until 0.01 V" ], "moves away"
                [ "Rest for 1 s"; "Charge at 1C until 0.05 V"; "Discharge at 1C until 1 V" ], "swapped"
                [ "Discharge at 5 A for 1 s" ], "simulated cross-section"
                [], "empty" ] do
              refuses [ words ] (fun () -> stages bareCell texts)
      }

      test "an unphysical value names its key" {
          for key, cell in
              [ "cell.temperature_K", { bareCell with Temperature = 25.0<K> }
                "cell.initial_stoichiometry", { bareCell with InitialStoichiometry = nan }
                "cell.separator_um", { bareCell with SeparatorThickness = micrometres 0.1 }
                "cell.max_voltage_V", { bareCell with MinVoltage = 4.0<V>; MaxVoltage = 3.0<V> }
                "materials.active.diffusivity", { bareCell with Cell.Materials.Active.Diffusivity = property "0.5 - x" }
                "materials.active.ocv", { bareCell with Cell.Materials.Active.Ocv = property "log(-x)" }
                "counter_electrode", { fullCell with Electrode = anode (shape 12 14 10) 1 } ] do
              refuses [ key ] (fun () -> simulate alone cell [ "Rest for 1 s" ])
      } ]

[<Tests>]
let tests = testList "Input" (properties @ protocols) |> tagged Tag.Portable
