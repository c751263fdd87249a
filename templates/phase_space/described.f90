! What the collider channels are made from. interface.h explains each field.
module described
  use iso_c_binding
  implicit none

  type, bind(c) :: span
    real(c_double) :: least, most
  end type

  type, bind(c) :: run_facts
    real(c_double) :: energy, window, least_energy, xqcut
    type(span) :: ht, heavy_ht, leading_pt, missing_pt
    integer(c_int32_t) :: beams(2), subprocesses, diagrams
  end type

  type, bind(c) :: particle_facts
    real(c_double) :: mass, most_rapidity
    type(span) :: pt
    integer(c_int32_t) :: jet, merged, heavy, neutrino
  end type

  type, bind(c) :: pair_facts
    type(span) :: mass, pt
    real(c_double) :: least_distance
  end type

  type, bind(c) :: line_facts
    real(c_double) :: mass, width
    integer(c_int32_t) :: daughters(2), forced, code
  end type
end module
