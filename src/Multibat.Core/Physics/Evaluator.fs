namespace Multibat.Core

open System
open System.Numerics
open Multibat.Core.Simd

/// Evaluates an expression and its derivative on a block of values, one vector loop for each operation.
[<Sealed>]
type internal Evaluator private () =
    static let perThread = new Threading.ThreadLocal<Evaluator>(fun () -> Evaluator())
    static let forScalars = new Threading.ThreadLocal<Evaluator>(fun () -> Evaluator())
    let stack = ResizeArray<float[] * float[]>()
    let input = Array.zeroCreate<float> Evaluator.Block

    let level (depth: int) : float[] * float[] =
        while stack.Count <= depth do
            stack.Add((Array.zeroCreate Evaluator.Block, Array.zeroCreate Evaluator.Block))
        stack[depth]

    let power (a: Vector<float>) (exponent: float) : Vector<float> =
        if 2.0 * exponent = Math.Round(2.0 * exponent) && abs exponent <= 64.0 then
            let mutable product = if Double.IsInteger exponent then Vector<float>.One else Vector.SquareRoot a
            for _ in 1 .. int (abs exponent) do
                product <- product * a
            if exponent < 0.0 then Vector<float>.One / product else product
        else
            Vector.Exp(Vector.Log a * exponent)

    let call (called: Function) (values: float[], slopes: float[]) (count: int) : unit =
        let one = Vector<float>.One
        let inline chain
            (f: Vector<float> -> Vector<float>)
            (slope: Vector<float> -> Vector<float> -> Vector<float>)
            : unit =
            over 0 count (fun i ->
                let argument = load values i
                let result = f argument
                store values i result
                store slopes i (load slopes i * slope argument result))
        match called with
        | Exp -> chain Vector.Exp (fun _ r -> r)
        | Log -> chain Vector.Log (fun a _ -> one / a)
        | Sqrt -> chain Vector.SquareRoot (fun _ r -> one / (r + r))
        | Tanh -> chain (fun a -> one - (one + one) / (Vector.Exp(a + a) + one)) (fun _ r -> one - r * r)
        | Sinh -> chain (fun a -> (Vector.Exp a - Vector.Exp(-a)) * 0.5) (fun a r -> r + Vector.Exp(-a))
        | Cosh -> chain (fun a -> (Vector.Exp a + Vector.Exp(-a)) * 0.5) (fun a r -> r - Vector.Exp(-a))
        | Abs -> chain Vector.Abs (fun a _ -> Vector.CopySign(one, a))

    let combine (operator: Operator) (a: float[], da: float[]) (b: float[], db: float[]) (count: int) : unit =
        over 0 count (fun i ->
            let u, du, v, dv = load a i, load da i, load b i, load db i
            let inline set (value: Vector<float>) (slope: Vector<float>) : unit =
                store a i value
                store da i slope
            match operator with
            | Add -> set (u + v) (du + dv)
            | Subtract -> set (u - v) (du - dv)
            | Multiply -> set (u * v) (du * v + u * dv)
            | Divide -> set (u / v) ((du - u / v * dv) / v)
            | Least -> set (Vector.Min(u, v)) (Vector.ConditionalSelect(Vector.LessThan(u, v), du, dv))
            | Most -> set (Vector.Max(u, v)) (Vector.ConditionalSelect(Vector.GreaterThan(u, v), du, dv))
            | Power ->
                let logarithm = Vector.Log u
                let result = Vector.Exp(v * logarithm)
                set result (result * (dv * logarithm + v * du / u)))

    let rec run (expression: Expression) (depth: int) (count: int) : unit =
        let values, slopes = level depth
        let inline affine (operand: Expression) (scale: float) (offset: float) : unit =
            run operand depth count
            over 0 count (fun i ->
                store values i (load values i * scale + Vector<float> offset)
                store slopes i (load slopes i * scale))
        match expression with
        | Number value ->
            values.AsSpan(0, count).Fill value
            slopes.AsSpan(0, count).Clear()
        | Temperature -> run (Number 298.15) depth count
        | Variable ->
            Array.Copy(input, values, count)
            slopes.AsSpan(0, count).Fill 1.0
        | Call(called, argument) ->
            run argument depth count
            call called (values, slopes) count
        | Binary(Add, operand, Number k)
        | Binary(Add, Number k, operand) -> affine operand 1.0 k
        | Binary(Subtract, operand, Number k) -> affine operand 1.0 -k
        | Binary(Multiply, operand, Number k)
        | Binary(Multiply, Number k, operand) -> affine operand k 0.0
        | Binary(Divide, operand, Number k) -> affine operand (1.0 / k) 0.0
        | Binary(Power, operand, Number k) ->
            run operand depth count
            over 0 count (fun i ->
                store slopes i (load slopes i * power (load values i) (k - 1.0) * k)
                store values i (power (load values i) k))
        | Binary(operator, left, right) ->
            run left depth count
            run right (depth + 1) count
            combine operator (values, slopes) (level (depth + 1)) count

    /// The most values in one call.
    static member Block: int = 256

    /// The calling thread's own evaluator.
    static member Current: Evaluator = perThread.Value

    /// Its second one, for single values and for splines.
    static member Scalar: Evaluator = forScalars.Value

    /// The arguments, to be filled before `Run`.
    member _.Input: float[] = input

    member val Values: float[] = fst (level 0)
    member val Slopes: float[] = snd (level 0)

    member _.Run(expression: Expression, count: int) : unit =
        // Spare lanes repeat a real argument: stale ones could send whole vectors down a slow path.
        input.AsSpan(count, padded count - count).Fill input[0]
        run expression 0 (padded count)
