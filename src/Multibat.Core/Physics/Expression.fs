namespace Multibat.Core

open System
open System.Globalization
open System.Text.RegularExpressions

type internal Function =
    | Exp
    | Log
    | Sqrt
    | Tanh
    | Sinh
    | Cosh
    | Abs

type internal Operator =
    | Add
    | Subtract
    | Multiply
    | Divide
    | Power
    | Least
    | Most

/// An arithmetic expression in x and T.
type internal Expression =
    | Number of float
    | Variable
    | Temperature
    | Call of Function * Expression
    | Binary of Operator * Expression * Expression

[<AutoOpen>]
module internal Expressions =
    let functions: (string * Function * (float -> float)) list =
        [ "exp", Exp, exp
          "log", Log, log
          "sqrt", Sqrt, sqrt
          "tanh", Tanh, tanh
          "sinh", Sinh, sinh
          "cosh", Cosh, cosh
          "abs", Abs, abs ]

    /// Constants are folded, so that an expression without x is known to be constant.
    let binary (operator: Operator) (left: Expression) (right: Expression) : Expression =
        match left, right, operator with
        | Number a, Number b, Add -> Number(a + b)
        | Number a, Number b, Subtract -> Number(a - b)
        | Number a, Number b, Multiply -> Number(a * b)
        | Number a, Number b, Divide -> Number(a / b)
        | Number a, Number b, Power -> Number(a ** b)
        | Number a, Number b, Least -> Number(min a b)
        | Number a, Number b, Most -> Number(max a b)
        | _ -> Binary(operator, left, right)

    let applied (called: Function) (argument: Expression) : Expression =
        match argument, functions |> List.find (fun (_, own, _) -> own = called) with
        | Number value, (_, _, evaluate) -> Number(evaluate value)
        | _ -> Call(called, argument)

    /// The expression with a number in the place of x or of T.
    let rec substitute (symbol: Expression) (value: float) (expression: Expression) : Expression =
        match expression with
        | Call(called, argument) -> applied called (substitute symbol value argument)
        | Binary(operator, left, right) ->
            binary operator (substitute symbol value left) (substitute symbol value right)
        | leaf -> if leaf = symbol then Number value else leaf

/// Reads expressions with Python's precedence: −x**2 is −(x²), and ** groups from the right.
[<Sealed>]
type internal ExpressionParser(text: string) =
    static let token = Regex(@"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[A-Za-z_][A-Za-z_0-9]*|\*\*|\S")

    let tokens = token.Matches text
    let mutable position = 0

    let peek () : string =
        if position < tokens.Count then tokens[position].Value else ""

    let accept (wanted: string) : bool =
        let found = peek () = wanted
        if found then
            position <- position + 1
        found

    let fail (wanted: string) : 'T =
        let found =
            match peek () with
            | "" -> "the end"
            | "^" -> $"'^' at character {tokens[position].Index + 1} (a power is written **)"
            | other -> $"'{other}' at character {tokens[position].Index + 1}"
        raise (FormatException $"expected {wanted}, but found {found}")

    let chain (operators: (string * Operator) list) (operand: unit -> Expression) : Expression =
        let rec extend (left: Expression) : Expression =
            match operators |> List.tryFind (fst >> accept) with
            | Some(_, operator) -> extend (binary operator left (operand ()))
            | None -> left
        extend (operand ())

    let rec sum (depth: int) : Expression =
        chain [ "+", Add; "-", Subtract ] (fun () -> chain [ "*", Multiply; "/", Divide ] (fun () -> signed depth))

    and signed (depth: int) : Expression =
        if depth > 100 then
            raise (FormatException "it is nested more than 100 levels deep")
        elif accept "-" then
            binary Multiply (Number -1.0) (signed (depth + 1))
        elif accept "+" then
            signed (depth + 1)
        else
            let operand = atom depth
            if accept "**" then binary Power operand (signed (depth + 1)) else operand

    and bracketed (depth: int) : Expression =
        let inside = if accept "(" then sum (depth + 1) else fail "'('"
        if accept ")" then inside else fail "')'"

    and pair (operator: Operator) (depth: int) : Expression =
        let first = if accept "(" then sum (depth + 1) else fail "'('"
        let second = if accept "," then sum (depth + 1) else fail "','"
        if accept ")" then binary operator first second else fail "')'"

    and atom (depth: int) : Expression =
        let next = peek ()
        match functions |> List.tryFind (fun (name, _, _) -> accept name) with
        | Some(_, called, _) -> applied called (bracketed depth)
        | None when accept "min" -> pair Least depth
        | None when accept "max" -> pair Most depth
        | None when next = "(" -> bracketed depth
        | None when accept "x" -> Variable
        | None when accept "T" -> Temperature
        | None when Seq.exists Char.IsAsciiDigit next && not (Char.IsLetter next[0] || next[0] = '_') && accept next ->
            Number(Double.Parse(next, CultureInfo.InvariantCulture))
        | None ->
            let names = functions |> List.map (fun (name, _, _) -> name) |> String.concat ", "
            fail $"a number, x, T, '(' or one of {names}, min, max"

    member _.Parse() : Result<Expression, string> =
        try
            if tokens.Count > 2000 then
                raise (FormatException "it has more than 2000 symbols; use a table")
            let expression = sum 0
            if position < tokens.Count then fail "an operator" else Ok expression
        with :? FormatException as error ->
            Error error.Message
