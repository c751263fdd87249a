! MadEvent's sizes, common blocks and entry points, as the rest of the bridge sees them.
!
! The bridge is compiled once for all processes, so the sizes are variables and the blocks are
! reached through pointers. madevent.F, which is compiled with the process, offers their addresses.
module madevent
  use services
  implicit none

  integer :: nexternal, nincoming, max_branch, maxinvar, lmaxconfigs, maxamps, maxflow, maxproc, &
             maxsproc, n_max_cl, n_max_cg, maxtries, s_bufflen, clus_bufflen
  real(dp) :: limhel
  logical :: has_loops

  ! The diagrams and flavours. Arrays may have room for more subprocesses than there are.
  integer, pointer :: subprocesses, ngroup
  integer, pointer, contiguous :: mapconfig(:), nqcd(:), tstrategy(:), iforest(:, :, :), gforcebw(:, :), &
                                  sprop(:, :, :), idup(:, :, :)
  logical, pointer, contiguous :: mirrorprocs(:)
  real(dp), pointer, contiguous :: pmass(:)
  ! The propagators by (line, config). No width that is not 0 is below `small_width_treatment`.
  real(dp), allocatable :: line_mass(:, :), line_width(:, :)
  integer, allocatable :: line_power(:, :)
  ! The run card.
  integer, pointer :: sde_strat, frame_id, isum_hel, ickkw
  integer, pointer, contiguous :: lpp(:), nb_proton(:), nb_neutron(:)
  logical, pointer :: fixed_ren_scale, fixed_fac_scale1, fixed_fac_scale2, impact_xsec, &
                      requires_full_event_info
  real(dp), pointer :: stot, bwcutoff, small_width_treatment
  real(dp), pointer, contiguous :: ebeam(:), beam_mass(:)
  character(7), pointer :: pdlabel
  ! The point under way.
  integer, pointer :: iproc, imirror, ipsel, this_config, mincfig, maxcfig, colour_config, hel_picked
  integer, pointer, contiguous :: lbw(:)
  logical, pointer :: set_cm_rap, init_mode
  real(dp), pointer :: cm_rap, g, scale, hel_jacobian, bias_weight
  real(dp), pointer, contiguous :: xbk(:), omx_ee(:), q2fact(:), spole(:), swidth(:), amp2(:), jamp2(:)
  ! The clustering. `mn_cl` and `mn_res` are the transposes of `id_cl` and `resmap`.
  integer, pointer, contiguous :: igraphs(:), id_cl(:, :, :), mn_cl(:, :, :), ipdgcl(:, :, :)
  ! The legs of each config's merged jets, as its last count has found them.
  integer, pointer, contiguous :: iqjetstore(:, :)
  logical, pointer, contiguous :: resmap(:, :), mn_res(:, :)

  type, private :: offer
    character(32) :: name
    type(c_ptr) :: address
    integer(c_size_t) :: bytes
  end type
  type(offer), allocatable, private :: offers(:)
  private :: address_of, integers, reals, logicals, one_integer, one_real, one_logical

  ! madevent.F explains these. A `p` has the shape (0:3, nexternal).
  interface
    subroutine offer_state() bind(c, name='mn_offer_state')
    end subroutine
    subroutine read_cards() bind(c, name='mn_read_cards')
    end subroutine
    subroutine read_cuts(single, pairs, whole, inclusive) bind(c, name='mn_read_cuts')
      import :: dp
      real(dp) :: single(*), pairs(*), whole(*), inclusive(*)
    end subroutine
    real(dp) function mirror_shift() bind(c, name='mn_mirror_shift')
      import :: dp
    end function
    integer function diagram_of(config, subprocess) bind(c, name='mn_diagram_of')
      integer :: config, subprocess
    end function
    subroutine find_order(config, order) bind(c, name='mn_find_order')
      integer :: config, order(*)
    end subroutine
    subroutine forget_symmetry_factor() bind(c, name='mn_forget_symmetry_factor')
    end subroutine
    subroutine set_coupling(p, strong) bind(c, name='mn_set_coupling')
      import :: dp
      real(dp) :: p(*), strong
    end subroutine
    logical function passes_cuts(p) bind(c, name='mn_passes_cuts')
      import :: dp
      real(dp) :: p(*)
    end function
    logical function sets_scales(p, jets) bind(c, name='mn_sets_scales')
      import :: dp
      real(dp) :: p(*)
      integer :: jets
    end function
    real(dp) function subprocess_weight(p, mode) bind(c, name='mn_subprocess_weight')
      import :: dp
      real(dp) :: p(*)
      integer :: mode
    end function
    logical function weighs_amplitudes() bind(c, name='mn_weighs_amplitudes')
    end function
    subroutine apply_channel_cuts(p, weights) bind(c, name='mn_apply_channel_cuts')
      import :: dp
      real(dp) :: p(*), weights(*)
    end subroutine
    subroutine offer_to_writer(helicity, flows) bind(c, name='mn_offer_to_writer')
      import :: dp
      integer :: helicity(*)
      real(dp) :: flows(*)
    end subroutine
  end interface

contains

  subroutine note_offer(name, address, bytes)
    character(*), intent(in) :: name
    type(c_ptr), intent(in) :: address
    integer(c_size_t), intent(in) :: bytes
    offers = [offers, offer(name, address, bytes)]
  end subroutine

  ! Another size than we expect would give wrong numbers, so it stops the library.
  type(c_ptr) function address_of(name, bytes)
    character(*), intent(in) :: name
    integer, intent(in) :: bytes
    integer :: k
    do k = 1, size(offers)
      address_of = offers(k)%address
      if (offers(k)%name == name .and. offers(k)%bytes == bytes) return
    end do
    print *, "MadEvent's ", name, " has an unknown layout."
    call escape()
  end function

  function integers(name, n) result(variable)
    character(*), intent(in) :: name
    integer, intent(in) :: n
    integer, pointer, contiguous :: variable(:)
    call c_f_pointer(address_of(name, 4 * n), variable, [n])
  end function

  function reals(name, n) result(variable)
    character(*), intent(in) :: name
    integer, intent(in) :: n
    real(dp), pointer, contiguous :: variable(:)
    call c_f_pointer(address_of(name, 8 * n), variable, [n])
  end function

  function logicals(name, n) result(variable)
    character(*), intent(in) :: name
    integer, intent(in) :: n
    logical, pointer, contiguous :: variable(:)
    call c_f_pointer(address_of(name, 4 * n), variable, [n])
  end function

  function one_integer(name) result(variable)
    character(*), intent(in) :: name
    integer, pointer :: variable
    call c_f_pointer(address_of(name, 4), variable)
  end function

  function one_real(name) result(variable)
    character(*), intent(in) :: name
    real(dp), pointer :: variable
    call c_f_pointer(address_of(name, 8), variable)
  end function

  function one_logical(name) result(variable)
    character(*), intent(in) :: name
    logical, pointer :: variable
    call c_f_pointer(address_of(name, 4), variable)
  end function

  ! Takes MadEvent's addresses. It must run before anything else of the bridge.
  subroutine join_madevent()
    allocate (offers(0))
    call offer_state()
    call join_sizes()
    call join_diagrams()
    call join_run_card()
    call join_point()
    call join_clustering()
  end subroutine

  subroutine join_sizes()
    nexternal = one_integer('nexternal')
    nincoming = one_integer('nincoming')
    max_branch = one_integer('max_branch')
    maxinvar = one_integer('maxinvar')
    lmaxconfigs = one_integer('lmaxconfigs')
    maxamps = one_integer('maxamps')
    maxflow = one_integer('maxflow')
    maxproc = one_integer('maxproc')
    maxsproc = one_integer('maxsproc')
    n_max_cl = one_integer('n_max_cl')
    n_max_cg = one_integer('n_max_cg')
    maxtries = one_integer('maxtries')
    s_bufflen = one_integer('s_bufflen')
    clus_bufflen = one_integer('clus_bufflen')
    limhel = one_real('limhel')
    has_loops = one_logical('has_loops')
  end subroutine

  subroutine join_diagrams()
    subprocesses => one_integer('subprocesses')
    ngroup => one_integer('ngroup')
    mapconfig(0:lmaxconfigs) => integers('mapconfig', lmaxconfigs + 1)
    nqcd => integers('nqcd', lmaxconfigs)
    tstrategy => integers('tstrategy', lmaxconfigs)
    iforest(1:2, -max_branch:-1, 1:lmaxconfigs) => integers('iforest', 2 * max_branch * lmaxconfigs)
    gforcebw(-max_branch:-1, 1:lmaxconfigs) => integers('gforcebw', max_branch * lmaxconfigs)
    sprop(1:maxsproc, -max_branch:-1, 1:lmaxconfigs) => integers('sprop', maxsproc * max_branch * lmaxconfigs)
    idup(1:nexternal, 1:maxproc, 1:maxsproc) => integers('idup', nexternal * maxproc * maxsproc)
    mirrorprocs => logicals('mirrorprocs', maxsproc)
    pmass => reals('pmass', nexternal)
  end subroutine

  subroutine join_run_card()
    sde_strat => one_integer('sde_strat')
    frame_id => one_integer('frame_id')
    isum_hel => one_integer('isum_hel')
    ickkw => one_integer('ickkw')
    lpp => integers('lpp', 2)
    nb_proton => integers('nb_proton', 2)
    nb_neutron => integers('nb_neutron', 2)
    fixed_ren_scale => one_logical('fixed_ren_scale')
    fixed_fac_scale1 => one_logical('fixed_fac_scale1')
    fixed_fac_scale2 => one_logical('fixed_fac_scale2')
    impact_xsec => one_logical('impact_xsec')
    requires_full_event_info => one_logical('requires_full_event_info')
    stot => one_real('stot')
    bwcutoff => one_real('bwcutoff')
    small_width_treatment => one_real('small_width_treatment')
    ebeam => reals('ebeam', 2)
    beam_mass => reals('beam_mass', 2)
    call c_f_pointer(address_of('pdlabel', len(pdlabel)), pdlabel)
  end subroutine

  subroutine join_point()
    iproc => one_integer('iproc')
    imirror => one_integer('imirror')
    ipsel => one_integer('ipsel')
    this_config => one_integer('this_config')
    mincfig => one_integer('mincfig')
    maxcfig => one_integer('maxcfig')
    colour_config => one_integer('colour_config')
    hel_picked => one_integer('hel_picked')
    lbw(0:nexternal) => integers('lbw', nexternal + 1)
    set_cm_rap => one_logical('set_cm_rap')
    init_mode => one_logical('init_mode')
    cm_rap => one_real('cm_rap')
    g => one_real('g')
    scale => one_real('scale')
    hel_jacobian => one_real('hel_jacobian')
    bias_weight => one_real('bias_weight')
    xbk => reals('xbk', 2)
    omx_ee => reals('omx_ee', 2)
    q2fact => reals('q2fact', 2)
    spole => reals('spole', maxinvar)
    swidth => reals('swidth', maxinvar)
    amp2 => reals('amp2', maxamps)
    jamp2(0:maxflow) => reals('jamp2', maxflow + 1)
  end subroutine

  subroutine join_clustering()
    iqjetstore(1:nexternal - 2, 1:lmaxconfigs) => integers('iqjetstore', (nexternal - 2) * lmaxconfigs)
    igraphs(0:n_max_cg) => integers('igraphs', n_max_cg + 1)
    id_cl(1:maxsproc, 1:n_max_cl, 0:n_max_cg) => integers('id_cl', maxsproc * n_max_cl * (n_max_cg + 1))
    mn_cl(0:n_max_cg, 1:n_max_cl, 1:maxsproc) => integers('mn_cl', (n_max_cg + 1) * n_max_cl * maxsproc)
    ipdgcl(1:n_max_cl, 1:n_max_cg, 1:maxsproc) => integers('ipdgcl', n_max_cl * n_max_cg * maxsproc)
    resmap(1:n_max_cl, 1:n_max_cg) => logicals('resmap', n_max_cl * n_max_cg)
    mn_res(1:n_max_cg, 1:n_max_cl) => logicals('mn_res', n_max_cg * n_max_cl)
  end subroutine

  ! Reads the propagators of all diagrams, once the cards have been read.
  subroutine read_lines()
    allocate (line_mass(-nexternal:0, lmaxconfigs), line_width(-nexternal:0, lmaxconfigs), source=0.0_dp)
    allocate (line_power(-nexternal:0, lmaxconfigs), source=0)
    call mn_props(line_mass, line_width, line_power, -nexternal, 0)
    line_mass = abs(line_mass)
    where (line_width > 0) line_width = max(line_width, line_mass * small_width_treatment)
  end subroutine

  ! Sets the weights that MG5's function for one helicity would have added up.
  subroutine take_amplitude_weights(diagrams, flows)
    real(dp), intent(in) :: diagrams(:), flows(:)
    amp2(:size(diagrams)) = diagrams
    jamp2(1:size(flows)) = flows
  end subroutine
end module

subroutine mn_offer(name, first, bytes)
  use madevent
  implicit none
  character(*), intent(in) :: name
  integer(c_int8_t), intent(in), target :: first(*)
  integer(c_size_t), intent(in) :: bytes
  call note_offer(name, c_loc(first), bytes)
end subroutine
