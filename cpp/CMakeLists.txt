# The extension modules.
function(add_extension name)
  Python_add_library(${name} MODULE WITH_SOABI ${ARGN})
  install(TARGETS ${name} LIBRARY DESTINATION newton_minmax_ext/_base)
endfunction()

file(GLOB box_bindings CONFIGURE_DEPENDS python/box*.cpp)
add_library(core_bindings OBJECT python/core.cpp python/interrupt.cpp python/lapack.cpp
                                 python/sparse.cpp python/vectors.cpp ${box_bindings})
set_target_properties(core_bindings PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(core_bindings PRIVATE Python::Module)
target_compile_definitions(
  core_bindings PRIVATE MINMAX_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")

# The sparse kernels are vectorised by hand. Their other loops are too short to gain from it.
set(sparse_kernels ${CMAKE_CURRENT_SOURCE_DIR}/sparse/factors.cpp)
set_source_files_properties(${sparse_kernels} PROPERTIES COMPILE_OPTIONS -fno-tree-vectorize)
# Work on patterns gains nothing from vector instructions, so it is built once. It must not use
# Eigen, whose storage is aligned differently in each build of the core.
file(GLOB scalar_sources CONFIGURE_DEPENDS sparse/*.cpp)
list(REMOVE_ITEM scalar_sources ${sparse_kernels})
add_library(sparse_scalar OBJECT ${scalar_sources})
set_target_properties(sparse_scalar PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)

# The constrained step leaves its dense arithmetic to the core, so it too is built once.
file(GLOB step_sources CONFIGURE_DEPENDS factors/*.cpp cones/*.cpp box/*.cpp)
add_library(constrained_step OBJECT ${step_sources})
set_target_properties(constrained_step PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)

# The core is built once per instruction set, and Python picks one module at import. Each build is
# one translation unit, so that Eigen is parsed and instantiated once.
file(GLOB core_sources CONFIGURE_DEPENDS core/*.cpp)
function(add_core variant)
  add_extension(_core_${variant} ${core_sources} ${sparse_kernels}
                $<TARGET_OBJECTS:core_bindings> $<TARGET_OBJECTS:sparse_scalar>
                $<TARGET_OBJECTS:constrained_step>)
  set_target_properties(_core_${variant} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_compile_options(_core_${variant} PRIVATE ${ARGN})
endfunction()

add_core(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_core(avx2 -mavx2 -mfma -mtune=haswell)
  # GCC 12 warns of the undefined vectors inside its own AVX-512 intrinsics.
  add_core(avx512 -mavx512f -mavx512dq -mavx512vl -mfma -mtune=skylake-avx512
           -mprefer-vector-width=512 $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
endif()
add_extension(_data python/data.cpp data/libsvm.cpp)
# The bindings hold no arithmetic, and optimising them further only slows the build.
if(NOT NEWTON_MINMAX_SANITIZE)
  target_compile_options(core_bindings PRIVATE -O1)
endif()
