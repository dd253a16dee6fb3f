% Values from Octave's queueing package (Debian: octave-queueing). From the repository root:
%   octave --no-gui -q tests/queueing/reference/octave.m > tests/queueing/reference/octave.json
pkg load queueing
function row(name, values, ending = ",")
  printf(' "%s": [%s]%s\n', name, strjoin(arrayfun(@(x) sprintf("%.12g", x), values, "UniformOutput", false), ", "), ending);
end
disp("{");
% Utilization, residence, number in system, throughput, and then the chance of waiting or of loss.
[U R Q X p0 pm] = qsmmm(17, 2.5, 8);        row("M/M/8", [U R Q X pm]);
[U R Q X p0 pK] = qsmm1k(3, 4, 9);          row("M/M/1/9", [U R Q X pK]);
[U R Q X p0 pK] = qsmmmk(30, 4, 6, 15);     row("M/M/6/15", [U R Q X pK]);
[U R Q X] = qsmg1(2, 0.3, 0.3^2 * 3.25);    row("M/G/1", [U R Q X]);
row("erlang", [erlangb(90, 100) erlangc(90, 100) engset(0.3, 5, 20)]);
% Networks: each station's residence per visit, then its number in system, then its throughput.
P = [0 0.6 0.4 0; 0 0 0 1; 0 0 0 1; 0.2 0 0 0];
[U R Q X] = qnos(1, [1.12 0.93 4.2 0.56], qnosvisits(P, [1 0 0 0]), [2 1 3 1]);   row("open", [R Q X]);
[U R Q X] = qncsmva(10, [0.1 0.2], [1 1], [1 1], 2);                              row("closed", [R Q X]);
[U R Q X] = qncsmva(25, [0.02 0.09 0.3], [6 2 0.5], [1 3 0], 1.5);                row("closed, several servers", [R Q X]);
[U R Q X G] = qncsconv(6, [0.5 0.8 1.5], [1 0.7 0.3], [1 2 1]);
row("closed, joint", [0.5^2 * (0.56^3 / 4) * 0.45 / G(end)], "");
disp("}");
